#include "api/target/target.h"

#include "api/ctl/print.h"

#define NVMET_DIR "/sys/kernel/config/nvmet"

bool target_open(struct target *target, const struct invocation *invocation, struct error *error)
{
	const char *dir = invocation_option(invocation, "nvmet");
	const char *socket = invocation_option(invocation, "spdk");

	if (dir && socket)
		return FAIL(error, "give --nvmet or --spdk, not both");
	*target = socket ? (struct target){&spdk_target, socket}
			 : (struct target){&nvmet_target, dir ? dir : NVMET_DIR};
	target->complaints = json_object();
	return true;
}

void target_free_records(struct vec *records)
{
	VEC_EACH (struct record *, record, records)
		record_unref(record);
	vec_free(records);
}

void target_close(struct target *target)
{
	target_free_records(&target->exported);
	json_decref(target->complaints);
}

static void complain(struct target *target, const struct record *fields, const char *why)
{
	json_t *problem = json_pack("{so si so}", "nqn", json_of_text(fields->nqn), "port",
				    fields->portid, "why", json_of_text(why));
	struct buf key = {0};

	json_write(&key, problem);
	if (!json_object_get(target->complaints, buf_text(&key)))
		print_line(stderr, "cdcctl: left out {nqn} on port {port}: {why}", problem);
	json_object_set_new(target->complaints, buf_text(&key), problem);
	buf_free(&key);
}

/* One port that hosts cannot use must not keep the others from them. A wildcard stays one. */
void target_add_port(struct target *target, const struct record *fields)
{
	struct ip anywhere = {fields->adrfam == IP_V4 ? IP_V4 : IP_V6};
	struct record_draft draft;
	struct error error;

	if (nqn_check(fields->nqn, &error) &&
	    ((strlen(fields->trsvcid) <= TRSVCID_MAX && strlen(fields->traddr) <= TRADDR_MAX) ||
	     FAIL(&error, "the address is too long"))) {
		record_draft_copy(&draft, fields);
		if (record_draft_finish(&draft, &anywhere, &error) &&
		    record_draft_normalize(&draft, &error)) {
			vec_push(&target->exported, record_new(&draft.fields));
			return;
		}
	}
	complain(target, fields, error.text);
}

static int order_records(const void *a, const void *b)
{
	const struct record *left = a, *right = b;
	int order = strcmp(left->nqn, right->nqn);

	order = order ? order : strcmp(left->traddr, right->traddr);
	order = order ? order : strcmp(left->trsvcid, right->trsvcid);
	order = order ? order : ORDER_OF(left->trtype, right->trtype);
	order = order ? order : ORDER_OF(left->portid, right->portid);
	return order ? order : ORDER_OF((uintptr_t)a, (uintptr_t)b);
}

bool target_read(struct target *target, struct host_lists *lists, bool *changed,
		 struct error *error)
{
	struct vec before = target->exported;

	target->exported = (struct vec){0};
	target->has_ports = false;
	if (lists)
		host_lists_begin_read(lists);

	bool ok = target->kind->read(target, lists, error) || FAIL_IN(error, "%s: ", target->path);
	if (!ok)
		target_free_records(&target->exported);
	vec_sort_unique(&target->exported, order_records);
	*changed |= before.len != target->exported.len;
	for (size_t i = 0; i < before.len && !*changed; i++)
		*changed = !record_equal(before.items[i], target->exported.items[i]);
	target_free_records(&before);
	return ok;
}
