/* The zoning routes that read. */
#include "api/http/examine.h"
#include "api/json/zone_json.h"
#include "api/routes/handlers.h"
#include "api/routes/zones.h"
#include "common/hex.h"
#include "store/zoning/history.h"
#include "store/zoning/locks.h"
#include "store/zoning/pending.h"

/* What a list of groups is about: a database, or the locks. */
#define LOCKS ZONE_DBS
#define SMALL_GROUP_BYTES (32 * KIB)

const char *zones_originator(const struct http_request *request)
{
	const char *originator = request_query(request, "originator");

	return originator ? originator : request_model(request)->state.nqn;
}

bool zones_check_names(struct http_request *request)
{
	struct error error;

	return request_check(request,
			     (packed_check_name(request->names[0], ZONEGROUP_NAME_MAX, &error) ||
			      FAIL_IN_FIELD(&error, "name")) &&
				     (nqn_check(zones_originator(request), &error) ||
				      FAIL_IN_FIELD(&error, "originator")),
			     &error);
}

const struct group *zones_find(const struct http_request *request)
{
	return zonedb_find(&request_model(request)->zonedb, zones_originator(request),
			   request->names[0]);
}

static void add_etag(struct http_request *request, const struct versioned *copy)
{
	char etag[ETAG_SIZE];

	versioned_etag(copy, etag);
	request_add_header(request, MHD_HTTP_HEADER_ETAG, etag);
}

static json_t *summarize(const struct model *model, const struct group *group, enum zone_db db)
{
	const struct versioned *copy = &group->copies[db], *active = &group->copies[ZONE_DB_ACTIVE];
	json_t *summary = json_pack("{ss ss so so so sb}", "name", group->name, "originator",
				    group->originator, "key", json_of_u64(copy->key), "generation",
				    json_of_u64(copy->generation), "zone_count",
				    json_of_u64(group->zones[db].by_name.len), "locked",
				    locks_held(&model->zonedb, group));

	if (db == ZONE_DB_CONFIG)
		json_object_update_new(summary,
				       json_pack("{sb sb}", "active", active->key != 0,
						 "differs_from_active", pending_exists(group)));
	return summary;
}

void zones_reply_summary(struct http_request *request, unsigned status, const struct group *group,
			 enum zone_db db, json_t *warnings)
{
	json_t *summary = summarize(request_model(request), group, db);

	json_object_set(summary, "warnings", warnings);
	request_reply_json(request, status, summary);
	add_etag(request, &group->copies[db]);
}

struct rendering {
	struct http_request *request;
	json_t *head;
	struct buf packed;
	struct versioned copy; /* without a key if it is from the history */
};

static void render_group(void *context)
{
	struct rendering *it = context;
	struct buf text = {0};

	zone_json_write_group(&text, it->head, reader_of_buf(&it->packed));
	buf_u8(&text, '\n');
	request_reply_bytes(it->request, MHD_HTTP_OK, "application/json", &text);
	if (it->copy.key)
		add_etag(it->request, &it->copy);
	json_decref(it->head);
	buf_free(&it->packed);
	free(it);
}

/* Takes head. delta may be NULL. */
static void reply_group(struct http_request *request, json_t *head, struct versioned copy,
			const struct zoneset *zones, const struct zoneset *delta)
{
	struct rendering *it = mem_alloc(sizeof(*it));

	*it = (struct rendering){request, head, .copy = copy};
	zoneset_pack(zones, delta, &it->packed);
	if (it->packed.len > SMALL_GROUP_BYTES)
		examine_render(request, render_group, it);
	else
		render_group(it);
}

/* Answers 400 or 404 and returns NULL unless the group is in that database. */
static const struct group *require(struct http_request *request, enum zone_db db)
{
	if (!zones_check_names(request))
		return NULL;
	const struct group *group = zones_find(request);
	if (group && group->copies[db].key)
		return group;
	request_fail(request, MHD_HTTP_NOT_FOUND, "there is no %s ZoneGroup '%s' of %s",
		     db == ZONE_DB_ACTIVE ? "active" : "configured", request->names[0],
		     zones_originator(request));
	return NULL;
}

static void reply_copy(struct http_request *request, enum zone_db db)
{
	const struct group *group = require(request, db);

	if (group)
		reply_group(request, summarize(request_model(request), group, db),
			    group->copies[db], &group->zones[db], NULL);
}

static void reply_config(void *request)
{
	reply_copy(request, ZONE_DB_CONFIG);
}

static void reply_active(void *request)
{
	reply_copy(request, ZONE_DB_ACTIVE);
}

static void get_group(struct http_request *request, enum zone_db db)
{
	const struct group *group = require(request, db);

	if (group && zoneset_measure(&group->zones[db], NULL).bytes > SMALL_GROUP_BYTES)
		examine_large(request, db == ZONE_DB_ACTIVE ? reply_active : reply_config);
	else if (group)
		reply_copy(request, db);
}

void zones_get_config(struct http_request *request)
{
	get_group(request, ZONE_DB_CONFIG);
}

static void get_generation(void *context)
{
	static const struct zoneset none;
	struct http_request *request = context;
	const char *name = request->names[0], *originator = zones_originator(request);
	const struct group *group = zones_find(request);
	struct zoneset delta = {0};
	uint64_t generation = 0;

	if (!request_number(request, "generation", 1, UINT32_MAX, &generation))
		return;
	if (history_delta(&request_model(request)->zonedb, originator, name, (uint32_t)generation,
			  &delta))
		reply_group(request,
			    json_pack("{ss ss so}", "name", name, "originator", originator,
				      "generation", json_of_u64(generation)),
			    (struct versioned){0}, group ? &group->zones[ZONE_DB_ACTIVE] : &none,
			    &delta);
	else
		request_fail_at(request, MHD_HTTP_NOT_FOUND, "generation",
				"is not among those kept");
	zoneset_free(&delta);
}

void zones_get_active(struct http_request *request)
{
	if (!request_query(request, "generation"))
		get_group(request, ZONE_DB_ACTIVE);
	else if (zones_check_names(request))
		examine_large(request, get_generation);
}

void zones_get_zone(struct http_request *request)
{
	const struct group *group = require(request, ZONE_DB_CONFIG);

	if (!group)
		return;
	const struct stored_zone *zone =
		zoneset_find(&group->zones[ZONE_DB_CONFIG], request->names[1], 0);
	if (!zone) {
		request_fail(request, MHD_HTTP_NOT_FOUND, "the ZoneGroup '%s' has no zone '%s'",
			     group->name, request->names[1]);
		return;
	}
	request_reply_json(request, MHD_HTTP_OK, zone_json_zone(stored_zone_open(zone)));
	add_etag(request, &group->copies[ZONE_DB_CONFIG]);
}

void zones_history(struct http_request *request)
{
	if (zones_check_names(request))
		request_reply_list(request,
				   history_list(&request_model(request)->zonedb,
						zones_originator(request), request->names[0]),
				   NULL);
}

void zones_get_lock(struct http_request *request)
{
	if (!zones_check_names(request))
		return;
	if (locks_held(&request_model(request)->zonedb, zones_find(request)))
		request_reply_json(request, MHD_HTTP_OK, locks_describe(zones_find(request)));
	else
		request_fail(request, MHD_HTTP_NOT_FOUND, "the ZoneGroup '%s' is not locked",
			     request->names[0]);
}

/* A list in the order of its items' sort keys. The cursor is the last key, in hex. */
struct listing {
	uint64_t limit;
	struct buf last;
	json_t *items, *next;
};

static bool listing_begin(struct listing *listing, struct http_request *request)
{
	const char *cursor = request_query(request, "cursor");

	*listing = (struct listing){0};
	if (!request_limit(request, &listing->limit))
		return false;
	if (cursor && !hex_parse(&listing->last, cursor)) {
		buf_free(&listing->last);
		return request_fail_at(request, MHD_HTTP_BAD_REQUEST, "cursor",
				       "is not from this list");
	}
	listing->items = json_array();
	return true;
}

/* Whether the caller should append the item with these names. */
static bool listing_wants(struct listing *listing, const char *first, const char *second)
{
	struct buf key = {0};

	buf_printf(&key, "%s\n%s", first, second);
	bool wanted = !listing->next && strcmp(buf_text(&key), buf_text(&listing->last)) > 0;
	if (wanted && json_array_size(listing->items) == listing->limit) {
		listing->next = json_of_hex(listing->last.data, listing->last.len);
		wanted = false;
	}
	if (wanted) {
		buf_free(&listing->last);
		listing->last = buf_move(&key);
	}
	buf_free(&key);
	return wanted;
}

static void listing_end(struct listing *listing, struct http_request *request)
{
	buf_free(&listing->last);
	request_reply_list(request, listing->items, listing->next);
}

static void list_groups(struct http_request *request, enum zone_db what)
{
	const char *originator = request_query(request, "originator");
	const struct model *model = request_model(request);
	struct listing listing;
	struct vec groups = {0};

	if (!listing_begin(&listing, request))
		return;
	zonedb_sorted(&model->zonedb, &groups);
	VEC_EACH (const struct group *, group, &groups)
		if ((what == LOCKS ? locks_held(&model->zonedb, group)
				   : group->copies[what].key != 0) &&
		    (!originator || strcmp(originator, group->originator) == 0) &&
		    listing_wants(&listing, group->originator, group->name))
			json_array_append_new(listing.items,
					      what == LOCKS ? locks_describe(group)
							    : summarize(model, group, what));
	vec_free(&groups);
	listing_end(&listing, request);
}

void zones_list_config(struct http_request *request)
{
	list_groups(request, ZONE_DB_CONFIG);
}

void zones_list_active(struct http_request *request)
{
	list_groups(request, ZONE_DB_ACTIVE);
}

void zones_list_locks(struct http_request *request)
{
	list_groups(request, LOCKS);
}

static json_t *describe_alias(const struct alias *alias)
{
	return json_pack("{ss so}", "name", alias_name(alias), "members",
			 member_list_json(reader_of_buf(&alias->block->members)));
}

void zones_reply_alias(struct http_request *request, unsigned status, const struct alias *alias,
		       json_t *warnings)
{
	json_t *item = describe_alias(alias);

	json_object_set(item, "warnings", warnings);
	request_reply_json(request, status, item);
	add_etag(request, &alias->version);
}

void zones_get_alias(struct http_request *request)
{
	const struct alias *alias =
		aliases_find(&request_model(request)->zonedb, request->names[0]);

	if (alias)
		zones_reply_alias(request, MHD_HTTP_OK, alias, NULL);
	else
		request_fail(request, MHD_HTTP_NOT_FOUND, "there is no alias '%s'",
			     request->names[0]);
}

void zones_list_aliases(struct http_request *request)
{
	struct listing listing;
	struct vec aliases = {0};

	if (!listing_begin(&listing, request))
		return;
	aliases_sorted(&request_model(request)->zonedb, &aliases);
	VEC_EACH (const struct alias *, alias, &aliases)
		if (listing_wants(&listing, alias_name(alias), ""))
			json_array_append_new(listing.items, describe_alias(alias));
	vec_free(&aliases);
	listing_end(&listing, request);
}
