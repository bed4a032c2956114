/*
 * SPDK's target. A host's keys are part of its entry in one subsystem, and are names in SPDK's
 * keyring. Only the saved form of the configuration shows a PSK, or that a listener has TLS.
 */
#include <strings.h>

#include "cdcctl/target/spdk_rpc.h"
#include "cdcctl/target/target.h"

#define START_SECONDS 120
#define FILE_SUFFIX "_file"

static const char *const key_fields[] = {"dhchap_key", "dhchap_ctrlr_key", "psk"};

static const char *text_of(const json_t *object, const char *name)
{
	const char *text = json_string_value(json_object_get(object, name));

	return text ? text : "";
}

/* The field's place among the words, counted from 1; or 0. */
static uint8_t choice(const json_t *object, const char *name, const char *const *words)
{
	for (uint8_t i = 0; words[i]; i++)
		if (strcasecmp(words[i], text_of(object, name)) == 0)
			return i + 1;
	return 0;
}

static bool order(const struct target *target, const char *method, json_t *parameters,
		  struct error *error)
{
	json_t *result = spdk_rpc_call(target->path, method, parameters, error);
	bool ok = result;

	json_decref(result);
	return ok;
}

/* A new array of the subsystems that have namespaces, or NULL. */
static json_t *get_subsystems(const struct target *target, struct error *error)
{
	json_t *all = spdk_rpc_call(target->path, "nvmf_get_subsystems", NULL, error), *it;
	json_t *found = json_is_array(all) ? json_array() : NULL;
	size_t i;

	if (all && !found)
		error_format(error, "SPDK gave no list");
	json_array_foreach (all, i, it)
		if (strcasecmp(text_of(it, "subtype"), "discovery") != 0)
			json_array_append(found, it);
	json_decref(all);
	return found;
}

/* A new array with the parameters of each call to method that would set up a part, or NULL. */
static json_t *get_config(const struct target *target, const char *part, const char *method,
			  struct error *error)
{
	json_t *calls = spdk_rpc_call(target->path, "framework_get_config",
				      json_pack("{ss}", "name", part), error);
	json_t *found = calls ? json_array() : NULL, *it;
	size_t i;

	json_array_foreach (calls, i, it)
		if (strcmp(text_of(it, "method"), method) == 0)
			json_array_append(found, json_object_get(it, "params"));
	json_decref(calls);
	return found;
}

static const char *port_name(struct buf *out, const json_t *address)
{
	out->len = 0;
	buf_printf(out, "%s %s", text_of(address, "traddr"), text_of(address, "trsvcid"));
	return buf_text(out);
}

/* A new set. Subsystems at one address share its socket, and so its TLS. */
static json_t *find_secure_ports(const json_t *listeners)
{
	json_t *ports = json_object(), *it;
	struct buf name = {0};
	size_t i;

	json_array_foreach (listeners, i, it)
		if (json_is_true(json_object_get(it, "secure_channel")) ||
		    strcmp(text_of(it, "sock_impl"), "ssl") == 0)
			json_object_set_new(ports,
					    port_name(&name, json_object_get(it, "listen_address")),
					    json_true());
	buf_free(&name);
	return ports;
}

/* SPDK says "not required" of a plain listener, which libnvme before 1.7 takes for TLS. */
static void read_listener(struct target *target, const char *nqn, const json_t *listener,
			  const json_t *secure_ports)
{
	static const char *const transports[] = {"rdma", "fc", "tcp", NULL};
	static const char *const families[] = {"ipv4", "ipv6", "ib", "fc", NULL};
	static const uint8_t tls[] = {SECTYPE_TLS13};
	struct record fields = {.nqn = nqn,
				.traddr = text_of(listener, "traddr"),
				.trsvcid = text_of(listener, "trsvcid"),
				.tsas = tls,
				.attributes = (const uint8_t *)"",
				.cntlid = CNTLID_DYNAMIC,
				.asqsz = ASQSZ_DEFAULT,
				.trtype = choice(listener, "trtype", transports),
				.adrfam = choice(listener, "adrfam", families),
				.subtype = SUBTYPE_NVME};
	struct buf name = {0};

	if (fields.trtype == TRTYPE_TCP &&
	    json_object_get(secure_ports, port_name(&name, listener))) {
		fields.treq = TREQ_SECURE;
		fields.tsas_len = sizeof(tls);
	}
	buf_free(&name);
	target_add_port(target, &fields);
}

static bool read_ports(struct target *target, struct error *error)
{
	json_t *subsystems = get_subsystems(target, error), *subsystem, *listener;
	json_t *listeners =
		subsystems ? get_config(target, "nvmf", "nvmf_subsystem_add_listener", error)
			   : NULL;
	json_t *secure_ports = find_secure_ports(listeners);
	size_t i, k;

	/* SPDK has no ports apart from its subsystems. If it answers, it runs. */
	target->has_ports = listeners;
	target_note_file(target, target->path);
	json_array_foreach (subsystems, i, subsystem)
		json_array_foreach (json_object_get(subsystem, "listen_addresses"), k, listener)
			read_listener(target, text_of(subsystem, "nqn"), listener, secure_ports);
	json_decref(secure_ports);
	json_decref(listeners);
	json_decref(subsystems);
	return target->has_ports;
}

/* A new object of paths by key name. Keys of the kernel's keyring have none, and need none. */
static json_t *find_key_files(const struct target *target)
{
	json_t *files = json_object(), *it;
	json_t *calls = get_config(target, "keyring", "keyring_file_add_key", &(struct error){0});
	size_t i;

	json_array_foreach (calls, i, it)
		json_object_set(files, text_of(it, "name"), json_object_get(it, "path"));
	json_decref(calls);
	return files;
}

#define FIELD_SIZE 32

static const char *file_field(char out[FIELD_SIZE], const char *key_field)
{
	snprintf(out, FIELD_SIZE, "%s" FILE_SUFFIX, key_field);
	return out;
}

/* files is fetched once the first key is seen. */
static void read_keys(const struct target *target, struct listed_host *host, const json_t *entry,
		      json_t **files)
{
	json_t *keys = json_object();
	char field[FIELD_SIZE];

	for (size_t i = 0; i < ARRAY_LEN(key_fields); i++) {
		const char *name = text_of(entry, key_fields[i]);

		if (!name[0])
			continue;
		if (!*files)
			*files = find_key_files(target);
		json_object_set_new(keys, key_fields[i], json_string(name));
		json_object_set(keys, file_field(field, key_fields[i]),
				json_object_get(*files, name));
	}
	host_lists_set_keys(host, json_object_size(keys) ? keys : NULL);
	json_decref(keys);
}

static bool read_lists(const struct target *target, struct host_lists *lists, bool all,
		       struct error *error)
{
	json_t *subsystems = get_subsystems(target, error), *files = NULL, *it;
	json_t *entries =
		subsystems ? get_config(target, "nvmf", "nvmf_subsystem_add_host", error) : NULL;
	bool ok = entries;
	size_t i;

	LISTS_EACH (list, lists)
		host_lists_begin_read(list);
	for (i = 0; ok && (it = json_array_get(subsystems, i)); i++) {
		struct host_list *list = host_lists_obtain_list(lists, text_of(it, "nqn"));

		list->exists = true;
		list->open = json_is_true(json_object_get(it, "allow_any_host"));
	}
	json_array_foreach (entries, i, it) {
		struct host_list *list = host_lists_find(lists, text_of(it, "nqn"));

		if (!list || !list->exists)
			continue;
		struct listed_host *host = host_lists_obtain(list, text_of(it, "host"));
		host->present = true;
		read_keys(target, host, it, &files);
	}
	json_decref(files);
	json_decref(entries);
	json_decref(subsystems);
	return ok;
}

static bool revoke_host(const struct target *target, const char *subsystem, const char *host,
			struct error *error)
{
	return order(target, "nvmf_subsystem_remove_host",
		     json_pack("{ss ss}", "nqn", subsystem, "host", host), error);
}

/* A restart may have lost a key's name. If it has not, adding it fails and does no harm. */
static void add_key_files(const struct target *target, const json_t *keys)
{
	char field[FIELD_SIZE];

	for (size_t i = 0; i < ARRAY_LEN(key_fields); i++) {
		const char *path = text_of(keys, file_field(field, key_fields[i]));

		if (path[0])
			order(target, "keyring_file_add_key",
			      json_pack("{ss ss}", "name", text_of(keys, key_fields[i]), "path",
					path),
			      &(struct error){0});
	}
}

/* Only a new entry takes a PSK. */
static bool allow(const struct target *target, const char *subsystem,
		  const struct listed_host *host, json_t *keys, struct error *error)
{
	if (host->present && !revoke_host(target, subsystem, NQN_OF(host), error))
		return false;

	json_t *entry = json_pack("{ss ss}", "nqn", subsystem, "host", NQN_OF(host));
	for (size_t i = 0; i < ARRAY_LEN(key_fields); i++)
		json_object_set(entry, key_fields[i], json_object_get(keys, key_fields[i]));

	bool ok = order(target, "nvmf_subsystem_add_host", json_incref(entry), error);
	if (!ok && keys) {
		add_key_files(target, keys);
		ok = order(target, "nvmf_subsystem_add_host", json_incref(entry), error) ||
		     FAIL_IN(error, "are its keys in SPDK's keyring? ");
	}
	json_decref(entry);
	return ok;
}

static bool set_open(const struct target *target, const char *subsystem, bool open,
		     struct error *error)
{
	return order(target, "nvmf_subsystem_allow_any_host",
		     json_pack("{ss sb}", "nqn", subsystem, "allow_any_host", open), error);
}

const struct target_kind spdk_target = {"spdk",
					read_ports,
					read_lists,
					allow,
					revoke_host,
					set_open,
					.keys_per_subsystem = true,
					.revoking_disconnects = true,
					.start_seconds = START_SECONDS};
