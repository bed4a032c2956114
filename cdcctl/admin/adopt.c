/* cdcctl adopt: the plan that gives each host the paths that the arrays give it today. */
#include "cdcctl/admin/survey.h"
#include "cdcctl/base/print.h"

struct adoption {
	struct survey survey;
	const char *group, *discovery_nqn;
	json_t *registered; /* by path key: what the CDC has already, and gives to hosts */
	json_t *ddcs;	    /* a set of the ADDR:PORT that it pulls */
	json_t *siblings;   /* by NQN: the set of all path keys that the CDC will have for it */
	json_t *taken;	    /* a set of the names of aliases that are not this group's to replace */
	json_t *plan;
};

static const char *text_in(const json_t *object, const char *name)
{
	return json_string_value(json_object_get(object, name));
}

static json_t *section(struct adoption *it, const char *name)
{
	if (!json_object_get(it->plan, name))
		json_object_set_new(it->plan, name, json_array());
	return json_object_get(it->plan, name);
}

static void note_sibling(struct adoption *it, const char *key, const json_t *port)
{
	if (!json_object_get(it->siblings, text_in(port, "nqn")))
		json_object_set_new(it->siblings, text_in(port, "nqn"), json_object());
	json_object_set_new(json_object_get(it->siblings, text_in(port, "nqn")), key, json_true());
}

static bool learn_registry(struct adoption *it, struct client *client, struct error *error)
{
	struct answer ports, ddcs = {0};
	struct buf key = {0};
	json_t *item;
	size_t i;

	bool ok = client_list(client, "/v1/subsystems?limit=10000", &ports, error) &&
		  client_list(client, "/v1/ddcs", &ddcs, error);
	json_array_foreach (json_object_get(ports.json, "items"), i, item) {
		note_sibling(it, survey_key(&key, item), item);
		if (!json_object_get(item, "held"))
			json_object_set(it->registered, buf_text(&key), item);
	}
	json_array_foreach (json_object_get(ddcs.json, "items"), i, item) {
		key.len = 0;
		buf_printf(&key, strchr(text_in(item, "traddr"), ':') ? "[%s]:%s" : "%s:%s",
			   text_in(item, "traddr"), text_in(item, "trsvcid"));
		json_object_set_new(it->ddcs, buf_text(&key), json_true());
	}
	answer_free(&ports);
	answer_free(&ddcs);
	buf_free(&key);
	return ok;
}

static void free_aliases_of(struct adoption *it, const json_t *group)
{
	json_t *zone, *member;
	size_t i, k;

	json_array_foreach (json_object_get(group, "zones"), i, zone)
		json_array_foreach (json_object_get(zone, "members"), k, member)
			if (json_equal(json_object_get(member, "alias"),
				       json_object_get(zone, "name")))
				json_object_del(it->taken, text_in(zone, "name"));
}

/* An alias that is named like its zone is from an earlier run. */
static bool learn_zoning(struct adoption *it, struct client *client, struct error *error)
{
	struct answer aliases, group = {0};
	struct buf path = {0};
	json_t *alias;
	size_t i;

	buf_printf(&path, "/v1/zoning/config/");
	client_escape(&path, it->group);

	bool ok = client_list(client, "/v1/zoning/aliases", &aliases, error) &&
		  (client_call(client, &(struct call){"GET", buf_text(&path)}, &group, error) ||
		   group.status == 404);
	json_array_foreach (json_object_get(aliases.json, "items"), i, alias)
		json_object_set_new(it->taken, text_in(alias, "name"), json_true());
	free_aliases_of(it, group.json);
	if (group.status == 200)
		print_line(stderr,
			   "cdcctl: warning: the plan replaces all zones of {name}, which exists",
			   group.json);
	client->refusal = ok ? 0 : client->refusal;
	answer_free(&aliases);
	answer_free(&group);
	buf_free(&path);
	return ok;
}

/* A new set of the paths that some host has, and that the CDC lacks. */
static json_t *find_missing(const struct adoption *it)
{
	json_t *missing = json_object(), *sight, *unused;
	const char *key;

	json_object_foreach (it->survey.sights, key, sight)
		json_object_update(missing, sight);
	json_object_foreach (it->registered, key, unused)
		json_object_del(missing, key);
	return missing;
}

/* Pulls it if that brings a path which is missing. */
static void consider_pull(struct adoption *it, const char *address, json_t *missing)
{
	json_t *shown = json_object_get(it->survey.shown_to_cdc, address), *unused;
	size_t before = json_object_size(missing);
	char ip[IP_TEXT_SIZE];
	struct endpoint at;
	const char *key;

	/* What a known DDC shows and the CDC lacks, it cannot pull. Its options must not be reset.
	 */
	if (json_object_get(it->ddcs, address) || !endpoint_parse(&at, address, &(struct error){0}))
		return;
	json_object_foreach (shown, key, unused)
		json_object_del(missing, key);
	if (json_object_size(missing) < before)
		json_array_append_new(section(it, "ddcs"),
				      json_pack("{ss so ss*}", "traddr", ip_format(&at.ip, ip),
						"trsvcid", json_sprintf("%u", at.port), "nqn",
						it->discovery_nqn));
}

static void add_ports(struct adoption *it)
{
	struct vec addresses = json_sorted_keys(it->survey.shown_to_cdc);
	json_t *missing = find_missing(it), *port;
	const char *key;

	json_object_foreach (it->survey.ports, key, port)
		note_sibling(it, key, port);
	VEC_EACH (const char *, address, &addresses)
		consider_pull(it, address, missing);

	struct vec keys = json_sorted_keys(missing);
	VEC_EACH (const char *, path, &keys)
		json_array_append(section(it, "subsystems"),
				  json_object_get(it->survey.ports, path));
	vec_free(&keys);
	vec_free(&addresses);
	json_decref(missing);
}

static bool has_all_ports(const struct adoption *it, const json_t *sight, const char *nqn)
{
	const char *key;
	json_t *unused;

	json_object_foreach (json_object_get(it->siblings, nqn), key, unused)
		if (!json_object_get(sight, key))
			return false;
	return true;
}

/* A subsystem is named by its NQN where the hosts have all its ports, so that they get new ones. */
static void add_subsystems(const struct adoption *it, json_t *sight, json_t *members)
{
	struct vec keys = json_sorted_keys(sight);
	const char *last = "";
	bool whole = false;

	VEC_EACH (const char *, key, &keys) {
		const json_t *port = json_object_get(it->survey.ports, key);
		const char *nqn = text_in(port, "nqn");
		bool first = strcmp(nqn, last) != 0;

		whole = first ? has_all_ports(it, sight, nqn) : whole;
		last = nqn;
		if (!whole)
			json_array_append(members, json_object_get(it->survey.members, key));
		else if (first)
			json_array_append_new(
				members, json_pack("{ss ss}", "role", "subsystem", "nqn", nqn));
	}
	vec_free(&keys);
}

/* A new object with an array of host members for each sight, in the order of the file. */
static json_t *group_hosts(const struct adoption *it)
{
	json_t *alike = json_object(), *sight;
	const char *host;

	json_object_foreach (it->survey.sights, host, sight) {
		char *key = mem_check(json_dumps(sight, JSON_COMPACT | JSON_SORT_KEYS));
		json_t *member = json_pack("{ss ss}", "role", "host", "nqn", host);

		if (json_object_size(sight) && !json_object_get(alike, key))
			json_object_set_new(alike, key, json_array());
		if (json_object_size(sight))
			json_array_append(json_object_get(alike, key), member);
		else if (!json_object_get(it->survey.unasked, host))
			print_line(stderr, "cdcctl: warning: no array shows {nqn} anything",
				   member);
		json_decref(member);
		free(key);
	}
	return alike;
}

static json_t *next_name(const struct adoption *it, size_t *number)
{
	for (;;) {
		json_t *name = json_sprintf("%s-%zu", it->group, ++*number);

		if (!json_object_get(it->taken, json_string_value(name)))
			return name;
		json_decref(name);
	}
}

static void add_zones(struct adoption *it)
{
	json_t *alike = group_hosts(it), *zones = json_array(), *hosts;
	const char *unused;
	size_t number = 0;

	json_object_foreach (alike, unused, hosts) {
		json_t *name = next_name(it, &number), *members;

		if (json_array_size(hosts) > 1) {
			json_array_append_new(section(it, "aliases"),
					      json_pack("{sO sO}", "name", name, "members", hosts));
			members = json_pack("[{sO}]", "alias", name);
		} else {
			members = json_copy(hosts);
		}
		add_subsystems(it,
			       json_object_get(it->survey.sights,
					       text_in(json_array_get(hosts, 0), "nqn")),
			       members);
		json_array_append_new(zones,
				      json_pack("{so so}", "name", name, "members", members));
	}
	json_array_append_new(section(it, "zonegroups"),
			      json_pack("{ss so}", "name", it->group, "zones", zones));
	json_decref(alike);
}

bool adopt_run(struct invocation *invocation, struct error *error)
{
	struct adoption it = {.group = invocation->arguments[0],
			      invocation_option(invocation, "nqn"),
			      json_object(),
			      json_object(),
			      json_object(),
			      json_object(),
			      json_pack("{si}", "version", 1)};
	bool ok = learn_zoning(&it, &invocation->client, error) &&
		  survey_run(&it.survey, invocation, 1, error) &&
		  learn_registry(&it, &invocation->client, error);

	if (ok) {
		add_ports(&it);
		add_zones(&it);
		print_json(it.plan);
	}
	ok = ok && (!it.survey.failures ||
		    FAIL(error, "not all could be asked, so the plan may lack paths of %zu hosts",
			 json_object_size(it.survey.unasked)));
	survey_free(&it.survey);
	json_decref(it.registered);
	json_decref(it.ddcs);
	json_decref(it.siblings);
	json_decref(it.taken);
	json_decref(it.plan);
	return ok;
}
