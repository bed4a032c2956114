#include "cdcctl/base/show.h"

#include "common/agent_protocol.h"
#include "common/text_check.h"

#define SUMMED_UP_MAX 4

static bool flag(const json_t *object, const char *name)
{
	return json_is_true(json_object_get(object, name));
}

static json_int_t number(const json_t *object, const char *name)
{
	return json_integer_value(json_object_get(object, name));
}

static size_t length(const json_t *object, const char *name)
{
	return json_array_size(json_object_get(object, name));
}

void show_status(const json_t *cluster)
{
	print_line(stdout,
		   "NQN:    {nqn}\nLeader: {leader} (term {term})\nLevel:  {feature_level}\n",
		   cluster);
	print_table(json_object_get(cluster, "nodes"),
		    "name role leader ready revision peer api nvme version");
}

/* In the form that cdcctl takes members in. */
static void write_member(struct buf *out, json_t *member)
{
	const char *role = json_string_value(json_object_get(member, "role")), *separator = ":",
		   *name;
	json_t *value;

	text_escape(out, role ? role : json_object_get(member, "alias") ? "alias" : "vendor");
	json_object_foreach (member, name, value) {
		if (strcmp(name, "role") == 0)
			continue;
		buf_printf(out, "%s", separator);
		if (!json_names_include("nqn alias", name)) {
			text_escape(out, name);
			buf_u8(out, '=');
		}
		print_cell(out, value);
		separator = ",";
	}
}

static void show_members(const json_t *members, const char *indent)
{
	struct buf line = {0};
	json_t *member;
	size_t i;

	json_array_foreach (members, i, member) {
		buf_printf(&line, "%s", indent);
		write_member(&line, member);
		print_end(stdout, &line);
	}
}

void show_zones(const json_t *object)
{
	json_t *zone;
	size_t i;

	if (!json_object_get(object, "zones")) {
		print_line(stdout,
			   flag(object, "fabric_enforced") ? "{name} (fabric enforced)" : "{name}",
			   object);
		show_members(json_object_get(object, "members"), "    ");
		return;
	}
	print_line(stdout, "{name}, generation {generation}, of {originator}", object);
	if (flag(object, "differs_from_active"))
		puts(flag(object, "active") ? "It differs from its active copy."
					    : "It is not active.");
	json_array_foreach (json_object_get(object, "zones"), i, zone) {
		print_line(stdout,
			   flag(zone, "fabric_enforced") ? "  zone {name} (fabric enforced)"
							 : "  zone {name}",
			   zone);
		show_members(json_object_get(zone, "members"), "    ");
	}
}

/* Each field has [before, after]. */
static void show_fields(json_t *fields)
{
	const char *name;
	json_t *pair;

	json_object_foreach (fields, name, pair) {
		json_t *field = json_pack("{ss sO sO}", "name", name, "was",
					  json_array_get(pair, 0), "is", json_array_get(pair, 1));

		print_line(stdout, "    {name}: {was} -> {is}", field);
		json_decref(field);
	}
}

static void show_edit(const json_t *edit, const char *heading)
{
	print_line(stdout, heading, edit);
	show_members(json_object_get(edit, "removed"), "    - ");
	show_members(json_object_get(edit, "added"), "    + ");
	show_fields(json_object_get(edit, "fields"));
}

static void show_edits(const json_t *object, bool filtered)
{
	json_int_t more = number(object, "edit_count") - (json_int_t)length(object, "edits");
	json_t *edit;
	size_t i;

	json_array_foreach (json_object_get(object, "edits"), i, edit)
		show_edit(edit, !json_object_get(edit, "group") ? "  {action} alias {name}"
				: flag(edit, "active")
					? "  {action} zone {group}/{name}"
					: "  {action} zone {group}/{name} (configured)");
	if (more > 0 && !filtered)
		printf("  and %" JSON_INTEGER_FORMAT " more\n", more);
}

void show_difference(const json_t *difference)
{
	print_line(stdout, "{name}, from {from} to {to}", difference);
	show_edits(difference, false);
	if (!number(difference, "edit_count"))
		puts("They have the same zones.");
}

static void show_hosts(const json_t *preview)
{
	json_t *host;
	size_t i;

	json_array_foreach (json_object_get(preview, "hosts"), i, host) {
		print_line(stdout,
			   flag(host, "connected") ? "{nqn} at {ip} (connected)" : "{nqn} at {ip}",
			   host);
		print_each(stdout, json_object_get(host, "gained"),
			   "  + {nqn} {traddr} {trsvcid} {trtype}");
		print_each(stdout, json_object_get(host, "lost"),
			   "  - {nqn} {traddr} {trsvcid} {trtype}");
		print_each(stdout, json_object_get(host, "loses_last_path_to"),
			   "  ! no path is left to {it}");
	}
	print_each(stdout, json_object_get(preview, "warnings"), "warning: {it}");
	if (flag(preview, "truncated"))
		puts("The list is cut short.");
}

void show_effect(const json_t *preview)
{
	const char *address;
	json_t *options;

	if (json_object_size(json_object_get(preview, "settings")))
		puts("Settings:");
	show_fields(json_object_get(preview, "settings"));
	json_object_foreach (json_object_get(preview, "ddcs"), address, options) {
		json_t *ddc = json_pack("{ss}", "address", address);

		print_line(stdout, "The DDC at {address}:", ddc);
		show_fields(options);
		json_decref(ddc);
	}
	if (number(preview, "edit_count"))
		puts("Edits:");
	show_edits(preview, false);
	show_hosts(preview);
}

static void show_totals(const json_t *preview)
{
	print_line(stdout, "Preview {id}", preview);
	print_line(stdout, "Paths gained: {paths_gained}, lost: {paths_lost}. Nothing was changed.",
		   preview);
	if (flag(preview, "needs_force"))
		puts(number(preview, "paths_lost")
			     ? "A host loses its last path to a subsystem, so this needs --force."
			     : "This needs --force.");
	else if (flag(preview, "needs_review"))
		print_line(stdout, "Read the warnings. To go on, give --preview {id}", preview);
	if (flag(preview, "needs_approval"))
		puts("Another person must approve it: give --for-review.");
}

void show_preview(const json_t *preview)
{
	show_effect(preview);
	show_totals(preview);
}

static void list_changes(const json_t *answer)
{
	json_t *change;
	size_t i;

	json_array_foreach (json_object_get(answer, "changes"), i, change)
		show_edit(change, json_object_get(change, "group") ? "  {action} {kind} {name}"
								   : "{action} {kind} {name}");
}

void show_changes(const json_t *answer)
{
	const json_t *preview = json_object_get(answer, "preview");

	list_changes(answer);
	if (length(preview, "hosts") || length(preview, "warnings")) {
		show_hosts(preview);
		show_totals(preview);
	} else if (!length(answer, "changes")) {
		puts("Nothing to change.");
	} else {
		puts(flag(answer, "applied") ? "Applied." : "Nothing was changed.");
	}
}

void show_review(const json_t *review)
{
	print_line(stdout, "Review {id}, by {author} at {created}", review);
	if (json_string_length(json_object_get(review, "comment")))
		print_line(stdout, "  comment: {comment}", review);
	print_each(stdout, json_object_get(review, "actions"), "  {action} {target}: {detail}");
	list_changes(review);
	show_effect(json_object_get(review, "preview"));
	print_line(stdout, "Paths gained: {paths_gained}, lost: {paths_lost}.", review);
	if (flag(review, "needs_force"))
		puts("The guard objects to this, and its author has forced it.");
	if (!json_object_get(review, "decided"))
		print_line(stdout,
			   "Nothing is changed until another person with the role {role} runs: "
			   "cdcctl reviews approve {id}\nIt expires at {expires}.",
			   review);
	else
		print_line(stdout,
			   json_string_length(json_object_get(review, "reason"))
				   ? "It is {state}, by {decided_by} at {decided}: {reason}"
				   : "It is {state}, by {decided_by} at {decided}.",
			   review);
}

static void show_presence(const json_t *view)
{
	json_t *address;
	size_t i;

	if (!flag(view, "known")) {
		puts("The host is not connected, and has never been seen.");
		return;
	}
	json_array_foreach (json_object_get(view, "addresses"), i, address)
		print_line(stdout,
			   flag(address, "connected") ? "The host is connected from {ip}."
						      : "The host is not connected from {ip}.",
			   address);
}

static void show_enforcement(const json_t *entry)
{
	if (json_object_get(entry, "enforcement_detail"))
		print_line(stdout, "On the target it is {enforcement}: {enforcement_detail}.",
			   entry);
	else if (json_object_get(entry, "enforcement"))
		print_line(stdout, "On the target it is {enforcement}.", entry);
}

void show_view(const json_t *view)
{
	const json_t *subsystem = json_object_get(view, "subsystem");

	if (!flag(view, "zoning_enabled"))
		puts("Zoning is off.");
	if (!subsystem || flag(subsystem, "visible"))
		print_table(json_object_get(view, "items"),
			    length(view, "addresses") > 1 ? "nqn traddr trsvcid zones trtype from"
							  : "nqn traddr trsvcid zones trtype");
	else
		print_line(stdout, "The host does not see {nqn}:", subsystem);
	print_each(stdout, json_object_get(subsystem, "reasons"), "  {detail}");
	if (subsystem)
		show_enforcement(json_array_get(json_object_get(view, "items"), 0));
	show_presence(view);
	print_each(stdout, json_object_get(view, "hints"), "hint: {detail}");
}

void show_agent(const json_t *agent)
{
	const json_t *waiting = json_object_get(agent, "waiting");

	print_table(agent,
		    "nqn target enforce connected late enforced pending drifted open unenforced");
	if (length(agent, "differences")) {
		putchar('\n');
		print_table(json_object_get(agent, "differences"), "subsystem host difference");
	}
	if (number(agent, "omitted"))
		print_line(stdout, "{omitted} more differences did not fit in its report.", agent);
	if (!json_is_object(waiting))
		return;
	print_line(stdout, "Change {id}, of {hosts} hosts, waits for approval: {reason}", waiting);
	if (length(agent, "differences"))
		return;
	print_table(json_object_get(waiting, "sample"), "host subsystem");
	if (length(waiting, "sample") == AGENT_SAMPLE_MAX)
		puts("There may be more: until the agent and all nodes are upgraded, only so many "
		     "are told.");
}

static void show_waiting(const json_t *registrant)
{
	const json_t *waiting = json_object_get(registrant, "waiting");

	if (!json_is_object(waiting))
		return;
	print_line(stdout, "\nOf {nqn}, this waits for approval:", registrant);
	if (length(registrant, "waiting_entries"))
		print_each(stdout, json_object_get(registrant, "waiting_entries"),
			   "  the path {traddr} {trsvcid} {trtype} to {nqn}");
	else if (number(waiting, "entries"))
		print_line(stdout, "  paths: {entries}", waiting);
	print_each(stdout, json_object_get(waiting, "zonegroups"), "  the ZoneGroup {it}");
	if (flag(waiting, "agent"))
		puts("  its agent");
	print_line(stdout, "If it is yours: {cure}", waiting);
}

void show_registrants(const json_t *answer)
{
	json_t *items = json_object_get(answer, "items"), *registrant;
	size_t i;

	print_table(items ? items : answer,
		    "=nqn admitted approved connected addresses entries zonegroups agent");
	show_waiting(answer);
	json_array_foreach (items, i, registrant)
		show_waiting(registrant);
}

void show_who_sees(const json_t *answer)
{
	if (!flag(answer, "zoning_enabled"))
		puts("Zoning is off.");
	if (length(answer, "items"))
		print_table(json_object_get(answer, "items"), "nqn ip connected paths zones");
	else if (flag(answer, "registered"))
		print_line(stdout, "No host sees {subsystem}.", answer);
	print_each(stdout, json_object_get(answer, "hints"), "hint: {detail}");
}

/* Findings of one code follow each other here, so that each cure stands once. */
void show_doctor(const json_t *diagnosis)
{
	json_t *items = json_object_get(diagnosis, "items"), *shown = json_object(), *first, *other;
	size_t i, k;

	json_array_foreach (items, i, first) {
		const json_t *code = json_object_get(first, "code");
		json_int_t more =
			number(json_object_get(diagnosis, "counts"), json_string_value(code));

		if (json_object_get(shown, json_string_value(code)))
			continue;
		json_object_set_new(shown, json_string_value(code), json_true());
		json_array_foreach (items, k, other) {
			if (!json_equal(code, json_object_get(other, "code")))
				continue;
			print_line(stdout, "{severity}: {detail}", other);
			more--;
		}
		if (more > 0)
			printf("  and %" JSON_INTEGER_FORMAT " more like this\n", more);
		print_line(stdout, "  cure: {cure}", first);
	}
	if (!json_array_size(items))
		puts("Nothing is wrong.");
	json_decref(shown);
}

static void sum_up_members(struct buf *out, const json_t *members, char sign, json_t *seen)
{
	struct buf text = {0};
	json_t *member;
	size_t i;

	json_array_foreach (members, i, member) {
		text.len = 0;
		buf_u8(&text, (uint8_t)sign);
		write_member(&text, member);
		if (json_object_get(seen, buf_text(&text)))
			continue;
		json_object_set_new(seen, buf_text(&text), json_true());
		if (json_object_size(seen) <= SUMMED_UP_MAX)
			buf_printf(out, "%s ", buf_text(&text));
	}
	buf_free(&text);
}

/* A new string, such as "-host:a +host:b paths +2 -2". Its NQNs are still to be named. */
static json_t *sum_up(const json_t *record)
{
	json_t *seen = json_object(), *edit, *names = print_swap_names(NULL);
	struct buf text = {0};
	size_t i;

	json_array_foreach (json_object_get(record, "edits"), i, edit) {
		sum_up_members(&text, json_object_get(edit, "removed"), '-', seen);
		sum_up_members(&text, json_object_get(edit, "added"), '+', seen);
	}
	print_swap_names(names);
	if (json_object_size(seen) > SUMMED_UP_MAX)
		buf_printf(&text, "... ");
	if (number(record, "paths_gained") || number(record, "paths_lost"))
		buf_printf(&text, "paths +%" JSON_INTEGER_FORMAT " -%" JSON_INTEGER_FORMAT " ",
			   number(record, "paths_gained"), number(record, "paths_lost"));

	json_t *summary = json_stringn(buf_text(&text), text.len - (text.len > 0));
	buf_free(&text);
	json_decref(seen);
	return summary;
}

void show_audit(const json_t *list)
{
	json_t *records = json_object_get(list, "items"), *record;
	size_t i;

	json_array_foreach (records, i, record)
		json_object_set_new(record, "change", sum_up(record));
	print_ragged_table(records, "id time actor source action target detail change comment", 6);
}

/* A new string, whose NQNs are still to be named. */
static json_t *tell_item(const json_t *item, bool with_host)
{
	static const char *const parts[][2] = {
		{"host", ""},	 {"subsystem", ""}, {"traddr", "at "},	   {"trsvcid", "port "},
		{"ip", "from "}, {"detail", ": "},  {"genctr", "GENCTR "}, {"record", "record "}};
	struct buf text = {0};

	for (size_t i = !with_host; i < ARRAY_LEN(parts); i++) {
		const json_t *value = json_object_get(item, parts[i][0]);
		bool is_detail = parts[i][1][0] == ':';

		if (json_is_string(value))
			buf_printf(&text, "%s%s%s", text.len && !is_detail ? " " : "",
				   text.len || !is_detail ? parts[i][1] : "",
				   json_string_value(value));
		else if (json_is_integer(value))
			buf_printf(&text, "; %s%" JSON_INTEGER_FORMAT, parts[i][1],
				   json_integer_value(value));
	}

	json_t *told = json_string(buf_text(&text));
	buf_free(&text);
	return told;
}

void show_timeline(const json_t *timeline)
{
	json_t *items = json_object_get(timeline, "items"), *item;
	size_t i;

	json_array_foreach (items, i, item)
		json_object_set_new(
			item, "what",
			tell_item(item, !json_is_string(json_object_get(timeline, "host"))));
	if (json_array_size(items))
		print_ragged_table(items, "time node kind what", 3);
	else if (!length(timeline, "unknown"))
		puts("Nothing happened in that time.");
}

static void show_record(const json_t *record, bool filtered)
{
	json_t *path;
	size_t i;

	print_line(stdout, "{id} {time} {actor} from {source}: {action} {target}", record);
	if (json_string_length(json_object_get(record, "detail")))
		print_line(stdout, "  {detail}", record);
	if (json_object_get(record, "comment"))
		print_line(stdout, "  comment: {comment}", record);
	show_edits(record, filtered);
	json_array_foreach (json_object_get(record, "paths"), i, path)
		print_line(stdout,
			   json_is_null(json_object_get(path, "ip"))
				   ? "  {host} {change} {subsystem} {traddr} {trsvcid} {trtype}"
				   : "  {host} at {ip} {change} {subsystem} {traddr} {trsvcid} "
				     "{trtype}",
			   path);
	print_each(stdout, json_object_get(record, "entries"),
		   "  {change} {subsystem} {traddr} {trsvcid} {trtype}");
	if (number(record, "paths_gained") || number(record, "paths_lost"))
		print_line(stdout, "  Paths gained in all: {paths_gained}, lost: {paths_lost}.",
			   record);
	if (flag(record, "truncated"))
		print_line(stdout,
			   filtered ? "  There is more: cdcctl audit show {id}"
				    : "  The rest was not kept.",
			   record);
}

void show_audit_details(const json_t *answer)
{
	json_t *record;
	size_t i;

	if (!json_object_get(answer, "items"))
		show_record(answer, false);
	json_array_foreach (json_object_get(answer, "items"), i, record) {
		printf("%s", i ? "\n" : "");
		show_record(record, true);
	}
}
