#include "cdcctl/admin/survey.h"

#include "cdcctl/admin/host_file.h"
#include "cdcctl/base/nvme_client.h"
#include "cdcctl/base/print.h"
#include "common/record_json.h"
#include "common/text.h"
#include "server/host/discovery.h"

/* Few for one array, whose discovery controllers are scarce and serve real hosts meanwhile. */
#define AT_ONCE 32
#define AT_ONCE_PER_ARRAY 8
#define ARRAYS_MAX 1024
#define ENTRIES_MAX 100000
#define TRIES 2
/* An array that fails so many hosts in a row before Connect is asked no more. */
#define SILENCES_MAX 8
#define PROGRESS_MS 1000
/* In place of a host's number. */
#define AS_CDC SIZE_MAX

/* One port of a discovery controller. */
struct array {
	struct endpoint at;
	char nqn[NQN_SIZE];
	bool given;	 /* and so asked for all hosts; another only for those referred to it */
	json_t *queued;	 /* a set of NQNs */
	struct buf line; /* of the hosts' numbers */
	size_t next, running, silences;
};

struct question {
	struct run *run;
	struct array *array; /* NULL while it is free */
	size_t asker;
	unsigned tries;
	struct host host;
	struct discovery discovery;
	struct vec records;
};

struct run {
	struct survey *survey;
	struct nvme_client client;
	struct host_options options;
	json_t *cdc_ports; /* a set of ADDR:PORT */
	struct vec arrays;
	struct question questions[AT_ONCE];
	size_t total, done;
	uint64_t told_ms;
};

static const char *text_or(const json_t *object, const char *name, const char *otherwise)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : otherwise;
}

const char *survey_key(struct buf *room, const json_t *port)
{
	room->len = 0;
	buf_printf(room, "%s\n%s\n%s\n%s", text_or(port, "nqn", ""), text_or(port, "trtype", "tcp"),
		   text_or(port, "traddr", ""), text_or(port, "trsvcid", ""));
	return buf_text(room);
}

static const char *nqn_of(const struct run *run, size_t asker)
{
	return asker == AS_CDC ? run->survey->cdc
			       : json_string_value(json_array_get(run->survey->hosts, asker));
}

static void enqueue(struct run *run, struct array *array, size_t asker)
{
	if (json_object_get(array->queued, nqn_of(run, asker)))
		return;
	json_object_set_new(array->queued, nqn_of(run, asker), json_true());
	buf_append(&array->line, &asker, sizeof(asker));
	run->total++;
}

/* NULL if there are too many. */
static struct array *obtain(struct run *run, struct endpoint at, const char *nqn)
{
	VEC_EACH (struct array *, array, &run->arrays)
		if (endpoint_equal(&array->at, &at))
			return array;
	if (run->arrays.len == ARRAYS_MAX)
		return NULL;

	struct array *array = mem_alloc(sizeof(*array));
	*array = (struct array){at, .queued = json_object()};
	text_copy(array->nqn, sizeof(array->nqn), nqn);
	vec_push(&run->arrays, array);
	enqueue(run, array, AS_CDC);
	return array;
}

static void complain(struct run *run, const struct array *array, const char *who, const char *why)
{
	char address[ENDPOINT_TEXT_SIZE];
	json_t *line = json_pack("{ss so so}", "array", endpoint_format(&array->at, address), "who",
				 json_of_text(who), "why", json_of_text(why));

	print_line(stderr, "cdcctl: could not ask {array} {who}: {why}", line);
	json_decref(line);
	run->survey->failures++;
}

static void note_failure(struct question *it, const char *why)
{
	struct buf who = {0};

	buf_printf(&who, "as %s", nqn_of(it->run, it->asker));
	complain(it->run, it->array, buf_text(&who), why);
	json_object_set_new(it->run->survey->unasked, nqn_of(it->run, it->asker), json_true());
	buf_free(&who);
}

static void drop_records(struct question *it)
{
	VEC_EACH (struct record *, record, &it->records)
		record_unref(record);
	vec_free(&it->records);
}

static bool begin_log(void *question, uint64_t count, struct error *error)
{
	drop_records(question);
	return count <= ENTRIES_MAX ||
	       FAIL(error, "its log claims more than %d entries", ENTRIES_MAX);
}

/* A port on a wildcard address is at the one that was dialled. No host can use a flawed entry. */
static bool take_entry(void *question, struct reader entry, struct error *error)
{
	struct question *it = question;
	struct record_draft draft;

	entry_decode(&draft, entry.at);
	if ((draft.fields.subtype == SUBTYPE_NVME || draft.fields.subtype == SUBTYPE_REFERRAL) &&
	    draft.nqn[0] && record_draft_finish(&draft, &it->array->at.ip, error) &&
	    record_draft_normalize(&draft, error))
		vec_push(&it->records, record_new(&draft.fields));
	return true;
}

static void follow(struct question *it, const struct record *referral)
{
	struct endpoint at = {referral->ip, referral->port};
	char address[ENDPOINT_TEXT_SIZE];

	if (it->asker == AS_CDC ||
	    json_object_get(it->run->cdc_ports, endpoint_format(&at, address)))
		return;

	struct array *array =
		referral->trtype == TRTYPE_TCP ? obtain(it->run, at, referral->nqn) : NULL;
	if (array)
		enqueue(it->run, array, it->asker);
	else
		note_failure(it, "it refers to a controller that is not on TCP, or to too many");
}

/* Fibre Channel has no address that a member could name. */
static json_t *member_for(const struct record *record)
{
	if (!record_protocol(record))
		return json_pack("{ss ss si}", "role", "subsystem", "nqn", record->nqn, "portid",
				 record->portid);
	return json_pack("{ss ss ss ss si}", "role", "subsystem", "nqn", record->nqn, "ip",
			 record->traddr, "protocol",
			 record_protocol(record) == PROTOCOL_TCP ? "tcp" : "udp", "port",
			 record->port);
}

static void keep_log(struct question *it)
{
	struct survey *survey = it->run->survey;
	char address[ENDPOINT_TEXT_SIZE];
	struct buf key = {0};
	json_t *sight = json_object_get(survey->sights, nqn_of(it->run, it->asker));

	if (it->asker == AS_CDC)
		json_object_set_new(survey->shown_to_cdc, endpoint_format(&it->array->at, address),
				    sight = json_object());
	VEC_EACH (const struct record *, record, &it->records) {
		if (record->subtype == SUBTYPE_REFERRAL) {
			follow(it, record);
			continue;
		}

		json_t *port = record_json_brief(record);
		json_object_set_new(sight, survey_key(&key, port), json_true());
		json_object_set_new(survey->members, buf_text(&key), member_for(record));
		json_object_set_new(survey->ports, buf_text(&key), port);
	}
	buf_free(&key);
}

static void release(struct question *it)
{
	drop_records(it);
	discovery_free(&it->discovery);
	it->discovery = (struct discovery){0};
}

static void finish(struct question *it)
{
	it->array->running--;
	it->array = NULL;
	it->run->done++;
}

static void log_read(void *question)
{
	struct question *it = question;

	it->array->silences = 0;
	/* A referral to the CDC under another of its addresses. What that shows is not the array's.
	 */
	if (strcmp(it->host.nqn, it->run->survey->cdc) != 0)
		keep_log(it);
	else if (it->array->given && it->asker == AS_CDC)
		complain(it->run, it->array, "as an array", "it is the CDC itself");
	host_close(&it->host);
	release(it);
	finish(it);
}

static void connected(void *question)
{
	struct question *it = question;

	discovery_read(&it->discovery, &it->host, (struct log_sink){begin_log, take_entry, it},
		       log_read);
}

static void dial(struct question *it);

/* An array that does not answer the CDC is merely not pulled. */
static void failed(void *question, const char *why)
{
	struct question *it = question;
	bool is_final = it->host.refusal || host_lacks_key(&it->host);
	struct error error;

	release(it);
	if (!is_final && ++it->tries < TRIES) {
		dial(it);
		return;
	}
	it->array->silences = it->host.stage == HOST_DIALLING ? it->array->silences + 1 : 0;
	nvme_client_explain(&it->host, why, &error);
	if (it->asker != AS_CDC)
		note_failure(it, error.text);
	finish(it);
}

static void dial(struct question *it)
{
	static const struct host_handler handler = {connected, failed};
	struct host_options options = it->run->options;

	options.remote = it->array->at;
	text_copy(options.hostnqn, NQN_SIZE, nqn_of(it->run, it->asker));
	text_copy(options.subnqn, NQN_SIZE, it->array->nqn);
	/* The keys are a host's, and a pull would not have them. */
	if (it->asker == AS_CDC) {
		options.ring = (struct keyring){0};
		options.tls = false;
	}
	host_connect(&it->host, &it->run->client.loop, &options, &handler, it);
}

static size_t waiting_at(const struct array *array)
{
	return array->line.len / sizeof(size_t) - array->next;
}

static size_t take_asker(struct array *array)
{
	return ((const size_t *)array->line.data)[array->next++];
}

static void give_up(struct run *run, struct array *array)
{
	char who[64];

	snprintf(who, sizeof(who), "as %zu more hosts", waiting_at(array));
	complain(run, array, who, "it does not answer");
	for (; waiting_at(array); run->done++)
		json_object_set_new(run->survey->unasked, nqn_of(run, take_asker(array)),
				    json_true());
}

static void start_questions(struct run *run)
{
	struct question *it = run->questions;

	VEC_EACH (struct array *, array, &run->arrays) {
		if (array->silences >= SILENCES_MAX && waiting_at(array))
			give_up(run, array);
		for (; it < run->questions + AT_ONCE && waiting_at(array) &&
		       array->running < AT_ONCE_PER_ARRAY;
		     it++) {
			if (it->array)
				continue;
			*it = (struct question){run, array, take_asker(array)};
			array->running++;
			dial(it);
		}
	}
}

static void tell_progress(struct run *run)
{
	uint64_t now = uv_now(&run->client.loop);

	if (run->done < run->total && now - run->told_ms < PROGRESS_MS)
		return;
	run->told_ms = now;
	fprintf(stderr, "cdcctl: asked %zu of %zu times, for %zu hosts at %zu addresses\n",
		run->done, run->total, json_array_size(run->survey->hosts), run->arrays.len);
}

static bool add_given(struct run *run, const char *text, struct error *error)
{
	struct endpoint at;

	if (!nvme_client_parse_address(&at, text, error))
		return FAIL_IN(error, "%s: ", text);

	struct array *array = obtain(run, at, run->options.subnqn);
	if (!array)
		return FAIL(error, "there are more than %d addresses", ARRAYS_MAX);
	array->given = true;
	for (size_t i = 0; i < json_array_size(run->survey->hosts); i++)
		enqueue(run, array, i);
	return true;
}

static bool learn_cdc(struct run *run, struct client *client, struct error *error)
{
	struct answer answer;
	json_t *node, *listener;
	size_t i, k;

	bool ok = client_call(client, &(struct call){"GET", "/v1/cluster"}, &answer, error);
	text_copy(run->survey->cdc, NQN_SIZE, text_or(answer.json, "nqn", ""));
	json_array_foreach (json_object_get(answer.json, "nodes"), i, node)
		json_array_foreach (json_object_get(node, "nvme"), k, listener)
			json_object_set_new(run->cdc_ports, json_string_value(listener),
					    json_true());
	answer_free(&answer);
	return ok;
}

static void ask_all(struct run *run, struct error *error)
{
	nvme_client_open(&run->client, error);
	run->told_ms = uv_now(&run->client.loop);
	for (start_questions(run); run->done < run->total; start_questions(run)) {
		tell_progress(run);
		uv_run(&run->client.loop, UV_RUN_ONCE);
	}
	tell_progress(run);
	nvme_client_close(&run->client);
}

bool survey_run(struct survey *survey, struct invocation *invocation, size_t first,
		struct error *error)
{
	struct run *run = mem_alloc(sizeof(*run));
	json_t *host;
	size_t i;

	*survey = (struct survey){host_file_read(invocation, error),
				  json_object(),
				  json_object(),
				  json_object(),
				  json_object(),
				  json_object()};
	run->survey = survey;
	run->cdc_ports = json_object();
	json_array_foreach (survey->hosts, i, host)
		json_object_set_new(survey->sights, json_string_value(host), json_object());

	bool ok = survey->hosts &&
		  nvme_client_read_options(&run->options, invocation, NULL, false, error) &&
		  learn_cdc(run, &invocation->client, error) &&
		  (!json_object_get(survey->sights, survey->cdc) ||
		   FAIL(error, "--hosts: %s is the CDC, and no host", survey->cdc));
	for (i = first; ok && i < invocation->count; i++)
		ok = add_given(run, invocation->arguments[i], error);
	if (ok)
		ask_all(run, error);
	VEC_EACH (struct array *, array, &run->arrays) {
		json_decref(array->queued);
		buf_free(&array->line);
		free(array);
	}
	vec_free(&run->arrays);
	json_decref(run->cdc_ports);
	free(run);
	return ok;
}

void survey_free(struct survey *survey)
{
	json_decref(survey->hosts);
	json_decref(survey->ports);
	json_decref(survey->members);
	json_decref(survey->sights);
	json_decref(survey->unasked);
	json_decref(survey->shown_to_cdc);
}
