/* /v1/subsystems and /v1/hosts. */
#include <inttypes.h>

#include "api/http/submit.h"
#include "api/inquiry/known_names.h"
#include "api/json/entry_json.h"
#include "api/routes/handlers.h"
#include "common/text.h"
#include "common/text_fold.h"
#include "store/registry/approvals.h"
#include "store/registry/claims.h"
#include "store/registry/registration.h"
#include "store/views/grants.h"
#include "store/views/hosts.h"

#define POST_MAX 50000

/* search is folded. */
static bool is_found(const struct known_names *known, const struct entry *entry, const char *search)
{
	const struct record *record = entry->record;
	const char *name = names_of(&known->model->names, record->nqn),
		   *alias = json_string_value(json_object_get(known->aliased, record->nqn));
	char label[LABEL_MAX + 1];

	record_label(record, label);
	return text_fold_has(record->nqn, search) || text_fold_has(record->traddr, search) ||
	       text_fold_has(label, search) || text_fold_has(entry->entity_name, search) ||
	       (name && text_fold_has(name, search)) || (alias && text_fold_has(alias, search));
}

static bool is_flagged(const struct views *views, const struct entry *entry)
{
	const char *unused;
	enum enforcement enforcement = grants_enforcement(views, entry, &unused);

	return entry->ncc || claims_warning(views->registry, entry) ||
	       (enforcement != ENFORCEMENT_NONE && enforcement != ENFORCEMENT_ENFORCED);
}

static void list(struct http_request *request, enum entry_kind kind)
{
	const char *nqn = request_query(request, "nqn"), *search = request_query(request, "search");
	struct registry *registry = &request_model(request)->registry;
	uint64_t limit, cursor = 0;
	bool cloned = request_flag(request, "cloned"), unzoned = request_flag(request, "unzoned");
	bool flagged = request_flag(request, "flagged");
	json_t *next = NULL;

	if (!request_limit(request, &limit) ||
	    !request_number(request, "cursor", 0, INT64_MAX, &cursor))
		return;

	json_t *items = json_array();
	char *folded = search ? text_fold(search) : NULL;
	struct known_names known = {0};
	if (search)
		known_names_open_aliases(&known, request_model(request));
	for (struct list *node = registry_after(registry, kind, cursor);
	     node != &registry->entries[kind] && !next; node = node->next) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);

		if ((nqn && strcmp(entry->record->nqn, nqn) != 0) ||
		    (search && !is_found(&known, entry, folded)) ||
		    (cloned && !hosts_seem_cloned(registry, entry)) ||
		    (flagged && !is_flagged(&request_model(request)->views, entry)) ||
		    (unzoned &&
		     !hosts_is_unzoned(&request_model(request)->views, entry->record->nqn)))
			continue;
		if (json_array_size(items) == limit)
			next = json_sprintf("%" PRIu64, cursor);
		else
			json_array_append_new(
				items,
				entry_json_write_judged(&request_model(request)->views, entry));
		cursor = entry->id;
	}
	known_names_close(&known);
	free(folded);
	request_reply_list(request, items, next);
}

void entries_list_subsystems(struct http_request *request)
{
	list(request, ENTRY_SUBSYSTEM);
}

void entries_list_hosts(struct http_request *request)
{
	list(request, ENTRY_HOST);
}

static const struct entry *find(const struct http_request *request, uint64_t id)
{
	return registry_find(&request_model(request)->registry, id);
}

void entries_get_subsystem(struct http_request *request)
{
	uint64_t id;

	if (!request_id(request, &id))
		return;
	const struct entry *entry = find(request, id);
	if (entry && record_kind(entry->record) == ENTRY_SUBSYSTEM)
		request_reply_json(request, MHD_HTTP_OK,
				   entry_json_write_judged(&request_model(request)->views, entry));
	else
		request_fail_at(request, MHD_HTTP_NOT_FOUND, "id", "there is no entry %" PRIu64,
				id);
}

/* Written item by item: one tree for 10,000 entries would take far longer to build and free. */
void entries_answer(struct http_request *request, const struct outcome *outcome)
{
	bool many = request->subject[0];
	struct buf text = {0};
	json_t *id;
	size_t i;

	buf_printf(&text, "%s", many ? "{\"items\":[" : "");
	json_array_foreach (outcome->data, i, id) {
		json_t *item = entry_json_write(find(request, (uint64_t)json_integer_value(id)));

		buf_printf(&text, "%s", i ? "," : "");
		json_write(&text, item);
		json_decref(item);
		fiber_yield();
	}
	buf_printf(&text, "%s\n", many ? "],\"next\":null}" : "");
	request_reply_bytes(request, request_status_of(outcome), "application/json", &text);
}

static bool read_entries(const json_t *body, bool lax, struct buf *command, struct error *error)
{
	size_t count = json_is_array(body) ? json_array_size(body) : 1;
	struct record_draft draft;

	if (count > POST_MAX)
		return FAIL(error, "one request takes at most %d entries", POST_MAX);
	for (size_t i = 0; i < count; i++) {
		if (!entry_json_read(&draft, json_is_array(body) ? json_array_get(body, i) : body,
				     lax, error))
			return json_is_array(body) && FAIL_IN_FIELD(error, "[%zu]", i);
		record_write(command, &draft.fields);
		fiber_yield();
	}
	return true;
}

void entries_post(struct http_request *request)
{
	bool none = json_is_array(request->body) && json_array_size(request->body) == 0;
	struct buf command = none ? (struct buf){0} : registration_admin_command(request->actor);
	struct error error;

	if (json_is_array(request->body))
		text_copy(request->subject, sizeof(request->subject), "items");
	if (none && !request->dry_run)
		request_reply_list(request, json_array(), NULL);
	else if (request_check(request,
			       read_entries(request->body, request_flag(request, "lax_nqn"),
					    &command, &error),
			       &error))
		submit_change(request, &command);
	buf_free(&command);
}

void entries_answer_approval(struct http_request *request, const struct outcome *outcome)
{
	entries_get_subsystem(request);
}

void entries_approve(struct http_request *request)
{
	uint64_t id;

	if (!request_id(request, &id))
		return;
	struct buf command = approvals_entry_command(request->actor, id);
	submit_change(request, &command);
}

static void delete_entry(struct http_request *request, enum entry_kind kind)
{
	uint64_t id;

	if (!request_id(request, &id))
		return;
	struct buf command = registration_delete_command(request->actor, kind, id);
	submit_change(request, &command);
}

void entries_delete_subsystem(struct http_request *request)
{
	delete_entry(request, ENTRY_SUBSYSTEM);
}

void entries_delete_host(struct http_request *request)
{
	delete_entry(request, ENTRY_HOST);
}
