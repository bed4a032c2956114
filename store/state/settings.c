#include "store/state/settings.h"

#include "common/log.h"
#include "common/text_check.h"
#include "store/state/audit.h"
#include "store/state/scope.h"

#define LIST_MAX 256
#define YEAR_SECONDS (366 * 24 * 3600)
/* Keeps the length of the largest page within its 32-bit field. */
#define ENTRIES_MAX 250000

enum kind {
	FLAG,
	NUMBER,
	WORD,
	NQNS,
	SUBNETS,
	GROUPS,
	FABRICS
};

static const struct json_word scopes[] = {
	{"keyed", AUTH_KEYED}, {"ddcs", AUTH_DDCS}, {"everyone", AUTH_EVERYONE}, {NULL, 0}};
static const struct json_word audiences[] = {
	{"everyone", NCC_EVERYONE}, {"registered", NCC_REGISTERED}, {NULL, 0}};
static const struct json_word policies[] = {
	{"publish", FOREIGN_PUBLISH}, {"hold", FOREIGN_HOLD}, {NULL, 0}};

#define FIELD(name) #name, offsetof(struct settings, name)
static const struct setting {
	const char *name;
	size_t offset;
	const char *meaning;
	enum kind kind;
	uint32_t initial, min, max;
	/* The feature level that brought it, if not the first. Until then it is zero, and unlisted.
	 */
	unsigned level;
	const struct json_word *words;
	bool is_safeguard; /* zero turns it off */
} table[] = {
	{FIELD(zoning_enabled),
	 "Hosts see only what active zones give them. Off, every host sees everything", FLAG, true,
	 0, 0},
	{FIELD(list_own_entries),
	 "Pages list the nodes. Turn it off for old hosts that stumble over such entries", FLAG,
	 true, 0, 0},
	{FIELD(presence_grace_seconds),
	 "How long a host or a DDC may be away before its entries count as not connected", NUMBER,
	 30, 1, 3600},
	{FIELD(purge_after_seconds), "When entries that are not connected are removed; 0 is never",
	 NUMBER, 0, 0, YEAR_SECONDS},
	{FIELD(implicit_host_ttl_seconds),
	 "When a host that has connected and never registered is forgotten", NUMBER, 24 * 3600, 1,
	 YEAR_SECONDS},
	{FIELD(max_subsystem_entries), "The most subsystem ports", NUMBER, 200000, 0, ENTRIES_MAX},
	{FIELD(max_host_entries), "The most host entries that are registered", NUMBER, 100000, 0,
	 ENTRIES_MAX},
	{FIELD(max_implicit_hosts), "The most hosts that are remembered for having connected",
	 NUMBER, 50000, 0, ENTRIES_MAX},
	{FIELD(max_entries_per_entity), "The most entries of one registrant", NUMBER, 16384, 1,
	 ENTRIES_MAX},
	{FIELD(all_subsystems_nqns), "Who may ask for all subsystems, whatever the zones", NQNS, 0,
	 0, 0},
	{FIELD(all_hosts_nqns), "Who may ask for all hosts, whatever the zones", NQNS, 0, 0, 0},
	{FIELD(trusted_ddc_nqns), "DDCs that are trusted like administrators", NQNS, 0, 0, 0},
	{FIELD(fabrics),
	 "Separate networks. A host that dials in on one is not given the ports of another",
	 FABRICS, 0, 0, 0},
	{FIELD(max_ddcs), "The most DDCs that are pulled", NUMBER, 1000, 0, 10000},
	{FIELD(pull_subnets), "Where a referral, a kickstart or mDNS may send the CDC to pull",
	 SUBNETS, 0, 0, 0},
	{FIELD(mdns_pull), "Pull from DDCs that ask for it over mDNS", FLAG, false, 0, 0},
	{FIELD(register_nqns), "Who may register subsystems; with none, anyone", NQNS, 0, 0, 0},
	{FIELD(register_subnets),
	 "From where subsystems may be registered; with none, from anywhere", SUBNETS, 0, 0, 0},
	{FIELD(require_authentication),
	 "Who must authenticate: those that have keys, also all DDCs, or everyone", WORD,
	 AUTH_KEYED, .words = scopes},
	{FIELD(dhchap_min_group_bits), "The smallest Diffie-Hellman group; 0 allows none at all",
	 NUMBER, 0, 0, 8192},
	{FIELD(guard_every_change),
	 "No change takes the last path of a known host unless it is forced", FLAG, true,
	 .level = 2, .is_safeguard = true},
	{FIELD(ncc_shown_to),
	 "Which hosts are told that a port's array is not connected. SPDK hosts then delete the "
	 "disk",
	 WORD, NCC_REGISTERED, .level = 2, .words = audiences, .is_safeguard = true},
	{FIELD(foreign_paths), "Whether a path to what another registrant holds waits for approval",
	 WORD, FOREIGN_HOLD, .level = 2, .words = policies, .is_safeguard = true},
	{FIELD(agent_wait_seconds),
	 "How long a new path waits for the target's agent to allow the host", NUMBER, 5, 0, 60,
	 .level = 2},
	{FIELD(directory_groups),
	 "What the members of each LDAP or RADIUS group may do once they sign in", GROUPS,
	 .level = 2},
	{FIELD(sign_in_seconds), "How long a sign-in lasts", NUMBER, 3600, 1, 86400, .level = 2},
	{FIELD(audit_retention_days), "How long audit records are kept", NUMBER, 400, 1, 3660,
	 .level = 3},
	{FIELD(audit_max_mib), "The size within which they are kept", NUMBER, 256, 1, 1024,
	 .level = 3},
	{FIELD(require_review),
	 "Nobody changes zoning or settings without another person's approval", FLAG, false,
	 .level = 3},
	{FIELD(review_expiry_seconds), "How long a review waits for that", NUMBER, 7 * 24 * 3600, 1,
	 YEAR_SECONDS, .level = 3},
};

static bool check_nqn(const json_t *item, struct error *error)
{
	if (!json_is_string(item))
		return FAIL(error, "must be a string");
	return nqn_check(json_string_value(item), error);
}

static bool read_subnet(struct subnet *subnet, const json_t *item, struct error *error)
{
	return (json_is_string(item) && subnet_parse(subnet, json_string_value(item))) ||
	       FAIL(error, "must be a subnet such as \"192.0.2.0/24\"");
}

static bool add_subnet(struct settings *settings, const json_t *item, uint32_t fabric,
		       struct error *error)
{
	struct subnet subnet;

	if (!read_subnet(&subnet, item, error))
		return false;
	if (settings->subnet_count == LIST_MAX)
		return FAIL(error, "fabrics have at most %d subnets in all", LIST_MAX);
	for (size_t i = 0; i < settings->subnet_count; i++)
		if (settings->subnets[i].subnet.bits == subnet.bits &&
		    subnet_contains(&settings->subnets[i].subnet, &subnet.ip))
			return FAIL(error, "%s is listed twice", json_string_value(item));
	settings->subnets = mem_resize(settings->subnets,
				       (settings->subnet_count + 1) * sizeof(*settings->subnets));
	settings->subnets[settings->subnet_count++] = (struct fabric_subnet){subnet, fabric};
	return true;
}

static bool add_fabric(struct settings *settings, size_t place, struct error *error)
{
	const json_t *fabric = json_array_get(settings->fabrics, place);
	const char *name = "";
	json_t *subnets = NULL, *item;
	size_t i;

	if (!json_expect_fields(fabric, "name subnets", error) ||
	    !json_get_string(fabric, "name", &name, error) ||
	    !json_require(fabric, "subnets", error) ||
	    !json_get_array(fabric, "subnets", &subnets, error))
		return false;
	if (!name[0] || strlen(name) > 64 || !text_is_clean(name))
		return FAIL_AT(error, "name", "must be 1 to 64 bytes of text");
	for (i = 0; i < place; i++)
		if (json_equal(json_object_get(json_array_get(settings->fabrics, i), "name"),
			       json_object_get(fabric, "name")))
			return FAIL_AT(error, "name", "'%s' is used twice", name);
	json_array_foreach (subnets, i, item)
		if (!add_subnet(settings, item, (uint32_t)place + 1, error))
			return FAIL_IN_FIELD(error, "subnets[%zu]", i);
	return true;
}

static bool check_group(const struct settings *settings, const json_t *mapping, struct error *error)
{
	const char *group = "", *role = "";
	json_t *rule = NULL;
	bool ok = json_expect_fields(mapping, "group role zonegroups subsystems", error) &&
		  json_get_string(mapping, "group", &group, error) &&
		  json_get_string(mapping, "role", &role, error) &&
		  scope_read_rule(mapping, &rule, error);

	json_decref(rule);
	if (ok && (!group[0] || strlen(group) > KIB))
		return FAIL_AT(error, "group", "must be a group's DN, or its name in RADIUS");
	if (ok && settings->editors_unknown && strcmp(role, "editor") == 0)
		return FAIL_AT(error, "role", "there are editors once every node is upgraded");
	return ok && (json_names_include("viewer editor zoning admin", role) ||
		      FAIL_AT(error, "role", "must be viewer, editor, zoning or admin"));
}

static bool parse_item(struct settings *out, enum kind kind, const json_t *item, size_t place,
		       struct error *error)
{
	if (kind == GROUPS)
		return check_group(out, item, error);
	if (kind == SUBNETS)
		return read_subnet(&(struct subnet){0}, item, error);
	return kind == NQNS ? check_nqn(item, error) : add_fabric(out, place, error);
}

static bool parse(struct settings *out, const struct setting *setting, struct error *error)
{
	void *field = (char *)out + setting->offset;
	json_t *list = NULL, *item;
	size_t i;

	if (setting->kind == FLAG)
		return json_get_bool(out->document, setting->name, field, error);
	if (setting->kind == NUMBER)
		return json_get_uint(out->document, setting->name, setting->min, setting->max,
				     field, error);
	if (setting->kind == WORD)
		return json_get_word(out->document, setting->name, setting->words, field, error);
	if (!json_get_array(out->document, setting->name, &list, error))
		return false;
	if (json_array_size(list) > LIST_MAX)
		return FAIL_AT(error, setting->name, "has more than %d items", LIST_MAX);
	*(json_t **)field = list;
	json_array_foreach (list, i, item)
		if (!parse_item(out, setting->kind, item, i, error))
			return FAIL_IN_FIELD(error, "%s[%zu]", setting->name, i);
	return true;
}

static json_t *initial_value(const struct setting *setting, bool safeguards_off)
{
	uint32_t value = setting->is_safeguard && safeguards_off ? 0 : setting->initial;

	if (setting->kind == FLAG)
		return json_boolean(value);
	if (setting->kind == WORD)
		return json_of_word(setting->words, (uint8_t)value);
	return setting->kind == NUMBER ? json_integer(value) : json_array();
}

static json_t *choices_of(const struct settings *settings, const struct setting *setting)
{
	if (setting->kind == GROUPS)
		return settings->editors_unknown
			       ? json_pack("[sss]", "viewer", "zoning", "admin")
			       : json_pack("[ssss]", "viewer", "editor", "zoning", "admin");

	json_t *choices = setting->words ? json_array() : NULL;
	for (const struct json_word *it = setting->words; it && it->word; it++)
		json_array_append_new(choices, json_string(it->word));
	return choices;
}

json_t *settings_define(const struct settings *settings)
{
	static const char *const kinds[] = {"flag",    "number", "word",   "nqns",
					    "subnets", "groups", "fabrics"};
	json_t *items = json_array();

	for (const struct setting *it = table; it < table + ARRAY_LEN(table); it++)
		if (json_object_get(settings->document, it->name))
			json_array_append_new(
				items,
				json_pack("{ss ss so ss so* so* so*}", "name", it->name, "kind",
					  kinds[it->kind], "default",
					  initial_value(it, settings->safeguards_off), "meaning",
					  it->meaning, "min",
					  it->kind == NUMBER ? json_integer(it->min) : NULL, "max",
					  it->kind == NUMBER ? json_integer(it->max) : NULL,
					  "choices", choices_of(settings, it)));
	return items;
}

bool settings_is_safeguard_off(const char *name, const json_t *value)
{
	for (size_t i = 0; i < ARRAY_LEN(table); i++) {
		if (!table[i].is_safeguard || strcmp(table[i].name, name) != 0)
			continue;
		json_t *off = initial_value(&table[i], true);
		bool is_off = json_equal(value, off);

		json_decref(off);
		return is_off;
	}
	return false;
}

bool settings_merge(struct settings *out, const struct settings *base, const json_t *patch,
		    struct error *error)
{
	bool ok = json_is_object(patch) || FAIL(error, "settings must be a JSON object");
	const char *name;
	json_t *value;

	*out = (struct settings){json_object(), base->safeguards_off, base->editors_unknown};
	for (size_t i = 0; ok && i < ARRAY_LEN(table); i++) {
		if (!json_object_get(base->document, table[i].name))
			continue;
		value = json_object_get(patch, table[i].name);
		if (!value)
			value = json_object_get(base->document, table[i].name);
		value = value && !json_is_null(value)
				? json_incref(value)
				: initial_value(&table[i], base->safeguards_off);
		json_object_set_new(out->document, table[i].name, value);
		ok = parse(out, &table[i], error);
	}
	json_object_foreach ((json_t *)patch, name, value)
		if (ok && !json_object_get(out->document, name))
			ok = FAIL_AS(error, ERROR_UNKNOWN_FIELD, name, "no such setting");
	if (!ok)
		settings_free(out);
	return ok;
}

void settings_free(struct settings *settings)
{
	json_decref(settings->document);
	free(settings->subnets);
	*settings = (struct settings){0};
}

bool settings_lists(const json_t *nqns, const char *nqn)
{
	for (size_t i = 0; i < json_array_size(nqns); i++)
		if (strcmp(json_string_value(json_array_get(nqns, i)), nqn) == 0)
			return true;
	return false;
}

bool settings_covers(const json_t *subnets, const struct ip *ip)
{
	struct subnet subnet;

	for (size_t i = 0; i < json_array_size(subnets); i++)
		if (subnet_parse(&subnet, json_string_value(json_array_get(subnets, i))) &&
		    subnet_contains(&subnet, ip))
			return true;
	return false;
}

bool settings_admit_registrant(const struct settings *settings, const char *nqn,
			       const struct ip *ip, struct outcome *outcome)
{
	char text[IP_TEXT_SIZE];

	if (nqn && json_array_size(settings->register_nqns) &&
	    !settings_lists(settings->register_nqns, nqn))
		return REFUSE(outcome, OUTCOME_FORBIDDEN, "'%s' is not in register_nqns", nqn);
	return !json_array_size(settings->register_subnets) ||
	       settings_covers(settings->register_subnets, ip) ||
	       REFUSE(outcome, OUTCOME_FORBIDDEN, "%s is not in register_subnets",
		      ip_format(ip, text));
}

uint32_t settings_fabric_of(const struct settings *settings, const struct ip *ip)
{
	const struct fabric_subnet *best = NULL;

	for (size_t i = 0; i < settings->subnet_count; i++) {
		const struct fabric_subnet *it = &settings->subnets[i];

		if (subnet_contains(&it->subnet, ip) &&
		    (!best || it->subnet.bits > best->subnet.bits))
			best = it;
	}
	return best ? best->fabric : 0;
}

bool settings_offers(const struct settings *settings, uint32_t fabric, const struct ip *ip)
{
	uint32_t other = fabric ? settings_fabric_of(settings, ip) : 0;

	return other == 0 || other == fabric;
}

struct buf settings_command(struct actor actor, const json_t *patch, bool force)
{
	struct buf out = command_begin(COMMAND_SETTINGS, actor);

	buf_u8(&out, force);
	json_write(&out, patch);
	return out;
}

static void stamp_differences(struct state *state, const struct settings *next)
{
	const struct settings *now = &state->settings;
	bool both = now->zoning_enabled != next->zoning_enabled ||
		    now->foreign_paths != next->foreign_paths ||
		    !json_equal(now->trusted_ddc_nqns, next->trusted_ddc_nqns);

	if (both || now->list_own_entries != next->list_own_entries ||
	    now->ncc_shown_to != next->ncc_shown_to || !json_equal(now->fabrics, next->fabrics) ||
	    !json_equal(now->all_subsystems_nqns, next->all_subsystems_nqns))
		state_stamp_everyone(state, LOG_DISCOVERY);
	if (both || !json_equal(now->all_hosts_nqns, next->all_hosts_nqns))
		state_stamp_everyone(state, LOG_HOSTS);
}

static void each_admitted(struct state *state, const struct settings *settings,
			  void (*visit)(struct state *state, const char *nqn))
{
	const json_t *lists[] = {settings->register_nqns, settings->trusted_ddc_nqns};

	for (size_t i = 0; i < ARRAY_LEN(lists); i++)
		for (size_t k = 0; k < json_array_size(lists[i]); k++)
			visit(state, json_string_value(json_array_get(lists[i], k)));
}

struct replacement {
	struct settings before, after;
};

static void free_before(void *unused, void *replacement)
{
	settings_free(&((struct replacement *)replacement)->before);
	free(replacement);
}

static void free_after(void *unused, void *replacement)
{
	settings_free(&((struct replacement *)replacement)->after);
	free(replacement);
}

/* Takes next. */
static void replace(struct state *state, const struct settings *next)
{
	struct replacement *replacement = mem_alloc(sizeof(*replacement));

	*replacement = (struct replacement){state->settings, *next};
	stamp_differences(state, next);
	each_admitted(state, next, admitted_add);
	each_admitted(state, &state->settings, admitted_drop);
	state->settings = *next;
	stage_add(state, free_before, free_after, NULL, replacement);
	settings_save(state);
	state_expect(state, 0);
}

void settings_turn_safeguards_on(struct state *state)
{
	json_t *patch = json_object();
	struct settings next;
	struct error error;

	for (size_t i = 0; i < ARRAY_LEN(table); i++)
		if (table[i].is_safeguard)
			json_object_set_new(patch, table[i].name, json_null());
	if (settings_merge(&next, &state->settings, patch, &error))
		replace(state, &next);
	json_decref(patch);
}

json_t *settings_changes(const struct settings *before, const struct settings *after)
{
	json_t *changes = json_object(), *value;
	const char *name;

	json_object_foreach (after->document, name, value) {
		json_t *was = json_object_get(before->document, name);

		if (!json_equal(was, value))
			json_object_set_new(changes, name, json_pack("[OO]", was, value));
	}
	return changes;
}

static void audit_change(struct state *state, struct actor actor, bool force, struct reader patch,
			 const struct settings *next)
{
	json_t *changes = settings_changes(&state->settings, next), *pair;
	struct buf detail = {0};
	const char *name;

	buf_printf(&detail, "%s%.*s", force ? "forced: " : "", (int)patch.left, patch.at);
	if (state->old.effects_unforeseen) {
		audit_write(state, actor, "settings.change", "", "%s", buf_text(&detail));
	} else {
		json_object_foreach (changes, name, pair) {
			buf_printf(&detail, "; %s was ", name);
			json_write(&detail, json_array_get(pair, 0));
		}
		audit_write_whole(state, actor, "settings.change", "", buf_text(&detail));
	}
	buf_free(&detail);
	json_decref(changes);
}

bool settings_command_forced(const struct command *command)
{
	return command->body.left && command->body.at[0];
}

bool settings_apply(struct state *state, struct command *command, struct outcome *outcome)
{
	bool force = reader_u8(&command->body);
	struct reader text = command->body;
	json_t *patch = json_loadb((const char *)text.at, text.left, 0, NULL);
	struct settings next;
	bool ok = settings_merge(&next, &state->settings, patch, &outcome->error);

	json_decref(patch);
	if (!ok) {
		outcome->code = OUTCOME_INVALID;
		return false;
	}
	if (json_equal(next.document, state->settings.document)) {
		settings_free(&next);
		return true;
	}
	audit_change(state, command->actor, force, text, &next);
	replace(state, &next);
	return true;
}

void settings_save(struct state *state)
{
	const char *name;
	json_t *value;

	json_object_foreach (state->settings.document, name, value) {
		struct buf text = {0};

		json_write(&text, value);
		STATE_WRITE(state, "REPLACE INTO settings VALUES (?, ?)", DB_TEXT(name),
			    DB_TEXT(buf_text(&text)));
		buf_free(&text);
	}
}

void settings_load(struct state *state)
{
	sqlite3_stmt *rows = db_query(&state->db, "SELECT name, value FROM settings", NULL);
	struct settings defaults = {json_object(), state->old.safeguards_off,
				    state->old.editors_unknown},
			loaded;
	json_t *stored = json_object();
	struct error error;

	for (size_t i = 0; i < ARRAY_LEN(table); i++)
		if (table[i].level <= state->level)
			json_object_set_new(defaults.document, table[i].name, json_null());
	while (db_next(rows))
		json_object_set_new(stored, db_text(rows, 0),
				    json_loads(db_text(rows, 1), JSON_DECODE_ANY, NULL));
	if (!settings_merge(&loaded, &defaults, stored, &error))
		log_fatal("the stored settings are unusable: %s", error.text);
	each_admitted(state, &loaded, admitted_add);
	each_admitted(state, &state->settings, admitted_drop);
	settings_free(&state->settings);
	state->settings = loaded;
	settings_free(&defaults);
	json_decref(stored);
}
