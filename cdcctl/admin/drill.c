/*
 * cdcctl drill, which is safe on a live cluster: it only moves leadership. Its probe is a
 * linearizable read, which goes through the Raft log like a write and changes nothing.
 */
#include <pthread.h>
#include <stdatomic.h>
#include <unistd.h>

#include "cdcctl/base/command.h"
#include "cdcctl/base/print.h"
#include "common/clock.h"

#define PROBES_BETWEEN 20
#define PROBE_PAUSE_US 1000

struct probe {
	struct client client;
	pthread_t thread;
	atomic_bool stop;
	atomic_ulong attempts, failures, longest_gap_ms;
};

static void *run_probe(void *context)
{
	struct probe *probe = context;
	uint64_t last = clock_steady_ms();

	while (!probe->stop) {
		struct answer answer;
		struct error unused;
		bool ok = client_call(&probe->client, &(struct call){"GET", "/v1/settings"},
				      &answer, &unused);
		uint64_t now = clock_steady_ms();

		answer_free(&answer);
		if (now - last > probe->longest_gap_ms)
			probe->longest_gap_ms = now - last;
		last = ok ? now : last;
		probe->failures += !ok;
		probe->attempts++;
		usleep(PROBE_PAUSE_US);
	}
	curl_easy_cleanup(probe->client.curl);
	return NULL;
}

static void await_probes(const struct probe *probe)
{
	unsigned long goal = probe->attempts + PROBES_BETWEEN;

	while (probe->attempts < goal && !probe->failures)
		usleep(PROBE_PAUSE_US);
}

static bool move_to(struct client *client, struct probe *probe, json_t *name, json_t *steps,
		    struct error *error)
{
	json_t *body = json_pack("{sO}", "name", name);
	struct answer answer;

	probe->longest_gap_ms = 0;
	uint64_t started = clock_steady_ms();
	bool ok = client_call(client, &(struct call){"POST", "/v1/cluster/transfer", body}, &answer,
			      error);
	uint64_t took = clock_steady_ms() - started;
	answer_free(&answer);
	json_decref(body);
	await_probes(probe);
	json_array_append_new(steps, json_pack("{sO so so so}", "leader", name, "transfer_ms",
					       json_of_u64(took), "gap_ms",
					       json_of_u64(probe->longest_gap_ms), "failed_probes",
					       json_of_u64(probe->failures)));
	return ok && (!probe->failures || FAIL(error, "probes failed, so the drill was stopped"));
}

/* Appends the voters in an order that ends with the present leader. */
static bool plan(const json_t *cluster, json_t *order, struct error *error)
{
	json_t *node;
	size_t i;

	json_array_foreach (json_object_get(cluster, "nodes"), i, node) {
		json_t *name = json_object_get(node, "name");

		if (!json_is_true(json_object_get(node, "ready")))
			return FAIL(error, "%s is not ready; a drill needs a healthy cluster",
				    json_string_value(name));
		json_array_insert(order, json_is_true(json_object_get(node, "leader")) ? i : 0,
				  name);
	}
	return json_array_size(order) > 1 || FAIL(error, "a drill needs more than one node");
}

bool drill_run(struct invocation *invocation, struct error *error)
{
	struct client *client = &invocation->client;
	struct probe probe = {.client = *client};
	json_t *order = json_array(), *steps = json_array();
	struct answer cluster;
	bool ok = client_call(client, &(struct call){"GET", "/v1/cluster"}, &cluster, error) &&
		  plan(cluster.json, order, error) &&
		  (pthread_create(&probe.thread, NULL, run_probe, &probe) == 0 ||
		   FAIL(error, "cannot start the probe"));

	if (ok) {
		await_probes(&probe);
		for (size_t i = 0; ok && i < json_array_size(order); i++)
			ok = move_to(client, &probe, json_array_get(order, i), steps, error);
		probe.stop = true;
		pthread_join(probe.thread, NULL);
		if (invocation_option(invocation, "json"))
			print_json(steps);
		else
			print_table(steps, "leader transfer_ms gap_ms failed_probes");
	}
	answer_free(&cluster);
	json_decref(order);
	json_decref(steps);
	return ok;
}
