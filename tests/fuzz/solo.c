#include "common/log.h"
#include "store/raise.h"
#include "store/state/level.h"
#include "tests/fuzz/fuzz.h"

struct pending {
	struct buf command;
	proposal_done done;
	void *context;
	struct list entry;
};

static uv_loop_t loop;

void cluster_submit(struct cluster *cluster, struct buf *command, proposal_done done, void *context)
{
	struct pending *pending = mem_alloc(sizeof(*pending));

	*pending = (struct pending){buf_move(command), done, context};
	list_append(&cluster->proposals.pending, &pending->entry);
}

void cluster_register(struct cluster *cluster, struct buf *command, proposal_assured assured,
		      proposal_done done, void *context)
{
	cluster_submit(cluster, command, done, context);
}

void cluster_read(struct cluster *cluster, proposal_done done, void *context)
{
	struct buf nothing = command_begin(COMMAND_NOTHING, ACTOR_SELF);

	cluster_submit(cluster, &nothing, done, context);
}

static void apply(struct cluster *cluster, struct pending *pending)
{
	struct command command;
	struct outcome outcome;

	REQUIRE(command_decode(&command, reader_of(pending->command.data, pending->command.len)));
	model_begin(&cluster->model);
	model_apply(&cluster->model, &command, &outcome);
	if (pending->done)
		pending->done(pending->context, &outcome);
	model_commit(&cluster->model);
	model_announce(&cluster->model);
	outcome_free(&outcome);
	buf_free(&pending->command);
	free(pending);
	LIST_EACH (node, &cluster->watches) {
		struct cluster_watch *watch = CONTAINER_OF(node, struct cluster_watch, entry);

		watch->changed(watch);
	}
}

static void unreference(uv_handle_t *handle, void *unused)
{
	uv_unref(handle);
}

void solo_settle(struct cluster *cluster)
{
	uv_walk(&loop, unreference, NULL);
	uv_run(&loop, UV_RUN_DEFAULT);
	for (struct list *node; (node = list_pop(&cluster->proposals.pending));)
		apply(cluster, CONTAINER_OF(node, struct pending, entry));
}

struct cluster *solo_open(void)
{
	struct cluster *cluster = mem_alloc(sizeof(*cluster));
	struct buf commands[] = {
		raise_command(LEVEL_MAX),
		model_found_command(FUZZ_CDC, "token"),
		nodes_announce_command(&(struct node){.id = 1, .name = "n1"}),
		credentials_command(ACTOR_SELF, FUZZ_KEYED,
				    (const char *[]){FUZZ_KEY, FUZZ_KEY, ""}, false),
	};
	struct error error;

	log_set_level("error");
	uv_loop_init(&loop);
	cluster->loop = &loop;
	cluster->dir.id = 1;
	list_init(&cluster->watches);
	list_init(&cluster->proposals.pending);
	REQUIRE(model_open(&cluster->model, ":memory:", &error));
	for (size_t i = 0; i < ARRAY_LEN(commands); i++)
		cluster_submit(cluster, &commands[i], NULL, NULL);
	solo_settle(cluster);
	REQUIRE(credentials_find(&cluster->model.credentials, FUZZ_KEYED));
	return cluster;
}

static void close_handle(uv_handle_t *handle, void *unused)
{
	uv_close(handle, NULL);
}

void solo_close(struct cluster *cluster)
{
	solo_settle(cluster);
	uv_walk(&loop, close_handle, NULL);
	uv_run(&loop, UV_RUN_DEFAULT);
	REQUIRE(uv_loop_close(&loop) == 0);
	model_close(&cluster->model);
	free(cluster);
}

void cluster_watch(struct cluster *cluster, struct cluster_watch *watch)
{
	list_append(&cluster->watches, &watch->entry);
}

void cluster_observe_views(struct cluster *cluster, stamps_observer observer, void *context)
{
	cluster->model.views.stamps.observer = observer;
	cluster->model.views.stamps.context = context;
}

bool cluster_ready(const struct cluster *cluster)
{
	return true;
}

bool cluster_serving(const struct cluster *cluster)
{
	return true;
}

uint64_t cluster_clock(const struct cluster *cluster)
{
	return cluster->model.state.counters.clock;
}

const struct member_status *cluster_member(const struct cluster *cluster, uint64_t id)
{
	return NULL;
}

uint64_t cluster_read_up_to(const struct cluster *cluster)
{
	return uv_now(cluster->loop);
}

void query_serve(struct cluster *cluster, enum topic topic, query_handler handler, void *context)
{
}

void query_nodes(struct cluster *cluster, uint64_t node, enum topic topic, const json_t *question,
		 uint64_t timeout_ms, query_done done, void *context)
{
}

void query_answer(struct cluster *cluster, struct asker asker, json_t *answer)
{
	json_decref(answer);
}
