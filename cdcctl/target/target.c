#include "cdcctl/target/target.h"

#include <sys/stat.h>

#include "cdcctl/base/print.h"
#include "common/net.h"

#define NVMET_DIR "/sys/kernel/config/nvmet"

bool target_open(struct target *target, const struct invocation *invocation, struct error *error)
{
	const char *dir = invocation_option(invocation, "nvmet");
	const char *socket = invocation_option(invocation, "spdk");

	if (dir && socket)
		return FAIL(error, "give --nvmet or --spdk, not both");
	*target = socket ? (struct target){&spdk_target, socket}
			 : (struct target){&nvmet_target, dir ? dir : NVMET_DIR};
	target->made_hosts = json_object();
	target->complaints = json_object();
	return true;
}

void target_free_records(struct vec *records)
{
	VEC_EACH (struct record *, record, records)
		record_unref(record);
	vec_free(records);
}

static void forget_listeners(struct target *target)
{
	INDEX_EACH (link, &target->listeners) {
		index_remove(&target->listeners, link);
		free(link->item);
	}
}

void target_close(struct target *target)
{
	forget_listeners(target);
	target_free_records(&target->exported);
	json_decref(target->made_hosts);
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

/* One port that hosts cannot use must not keep the others from them. address may be NULL. */
static void export(struct target *target, const struct record *fields, const struct ip *address)
{
	struct record_draft draft;
	struct error error;

	if (nqn_check(fields->nqn, &error) &&
	    ((strlen(fields->trsvcid) <= TRSVCID_MAX && strlen(fields->traddr) <= TRADDR_MAX) ||
	     FAIL(&error, "the address is too long"))) {
		record_draft_copy(&draft, fields);
		if (address)
			record_draft_address(&draft, address);
		if (record_draft_finish(&draft, NULL, &error) &&
		    record_draft_normalize(&draft, &error)) {
			vec_push(&target->exported, record_new(&draft.fields));
			return;
		}
	}
	complain(target, fields, error.text);
}

/* Returns how many there were. */
static size_t export_addresses(struct target *target, const struct record *fields, bool loopback)
{
	size_t count = 0;

	for (size_t i = 0; i < target->address_count; i++) {
		const struct ip *ip = &target->addresses[i];
		bool listens = ip->family == fields->adrfam ||
			       (fields->adrfam == IP_V6 && target->kind->dual_stack);

		if (listens && ip_is_loopback(ip) == loopback) {
			export(target, fields, ip);
			count++;
		}
	}
	return count;
}

/* Loopback serves no other machine, so it stands in only when there is nothing else. */
static void export_wildcard(struct target *target, const struct record *fields)
{
	if (!target->address_count)
		target->address_count =
			net_local_addresses(target->addresses, TARGET_ADDRESSES_MAX);
	if (!export_addresses(target, fields, false))
		export_addresses(target, fields, true);
}

void target_add_port(struct target *target, const struct record *fields)
{
	struct target_listener *listener = mem_alloc(sizeof(*listener));
	bool over_ip = (fields->trtype == TRTYPE_TCP || fields->trtype == TRTYPE_RDMA) &&
		       (fields->adrfam == IP_V4 || fields->adrfam == IP_V6);
	bool parsed = ip_parse(&listener->at.ip, fields->traddr);

	if (!parsed)
		listener->at.ip = (struct ip){IP_V6};
	listener->at.port = (uint16_t)strtoul(fields->trsvcid, NULL, 10);
	listener->is_tcp = fields->trtype == TRTYPE_TCP;
	index_add(&target->listeners, &listener->link, listener, key_str(fields->nqn));
	if (over_ip && (!fields->traddr[0] || (parsed && ip_is_wildcard(&listener->at.ip))))
		export_wildcard(target, fields);
	/* A loop port is of no use to another machine. */
	else if (fields->trtype)
		export(target, fields, NULL);
}

void target_note_file(struct target *target, const char *path)
{
	struct stat status;

	if (stat(path, &status) == 0)
		target->incarnation += status.st_ino + (uint64_t)status.st_mtim.tv_nsec +
				       (uint64_t)status.st_mtim.tv_sec * 1000000000;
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

bool target_read_ports(struct target *target, bool *changed, struct error *error)
{
	struct vec before = target->exported;

	target->exported = (struct vec){0};
	target->has_ports = false;
	target->incarnation = target->address_count = 0;
	forget_listeners(target);

	bool ok = target->kind->read_ports(target, error) || FAIL_IN(error, "%s: ", target->path);
	if (!ok)
		target_free_records(&target->exported);
	vec_sort_unique(&target->exported, order_records);
	*changed |= before.len != target->exported.len;
	for (size_t i = 0; i < before.len && !*changed; i++)
		*changed = !record_equal(before.items[i], target->exported.items[i]);
	target_free_records(&before);
	return ok;
}

bool target_read_lists(const struct target *target, struct host_lists *lists, bool all,
		       struct error *error)
{
	return target->kind->read_lists(target, lists, all, error) ||
	       FAIL_IN(error, "%s: ", target->path);
}
