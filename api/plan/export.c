/* GET /v1/plan. It is copied at once, and written item by item while the log goes on. */
#include "api/http/examine.h"
#include "api/json/zone_json.h"
#include "api/plan/plan.h"
#include "common/record_json.h"

struct export
{
	struct http_request *request;
	json_t *sections[PLAN_SECTIONS]; /* but for the ports */
	struct vec ports;		 /* references to records */
	struct buf text;
};

static void write_items(struct export *it, enum plan_section section)
{
	const char *key, *separator = "";
	json_t *item;

	json_object_foreach (it->sections[section], key, item) {
		buf_printf(&it->text, "%s", separator);
		separator = ",";
		if (section != PLAN_ZONEGROUPS) {
			request_write_json(&it->text, item);
			continue;
		}

		json_t *head = json_pack("{ss}", "name", key);
		zone_json_write_group(&it->text, head, plan_packed_group(item));
		json_decref(head);
	}
}

static void write_ports(struct export *it)
{
	json_t *written = json_object();
	struct buf key = {0};

	VEC_EACH (struct record *, record, &it->ports) {
		if (!json_object_get(written, plan_port_key(&key, record))) {
			json_t *item = record_json_brief(record);

			buf_printf(&it->text, "%s", json_object_size(written) ? "," : "");
			json_write(&it->text, item);
			json_decref(item);
			json_object_set_new(written, buf_text(&key), json_true());
		}
		record_unref(record);
		fiber_yield();
	}
	request_discard_json(written);
	vec_free(&it->ports);
	buf_free(&key);
}

static void render(void *context)
{
	struct export *it = context;

	buf_printf(&it->text, "{\"version\":%d,\"settings\":", PLAN_VERSION);
	json_write(&it->text, json_object_get(it->sections[PLAN_SETTINGS], PLAN_SETTINGS_KEY));
	json_decref(it->sections[PLAN_SETTINGS]);
	for (enum plan_section section = 0; section < PLAN_SETTINGS; section++) {
		/* Or pruning with a plan from before a drain would end it in mid-maintenance. */
		if (section == PLAN_DRAINS && !json_object_size(it->sections[section])) {
			json_decref(it->sections[section]);
			continue;
		}
		buf_printf(&it->text, ",\"%s\":[", plan_section_names[section]);
		if (section == PLAN_SUBSYSTEMS)
			write_ports(it);
		else
			write_items(it, section);
		buf_u8(&it->text, ']');
		request_discard_json(it->sections[section]);
	}
	buf_printf(&it->text, "}\n");
	request_reply_bytes(it->request, MHD_HTTP_OK, "application/json", &it->text);
	free(it);
}

static void copy(void *request)
{
	struct model *model = request_model(request);
	struct export *it = mem_alloc(sizeof(*it));

	it->request = request;
	for (enum plan_section section = 0; section < PLAN_SECTIONS; section++)
		if (section != PLAN_SUBSYSTEMS)
			it->sections[section] = plan_current(model, section, NULL, NULL);
	LIST_EACH (node, &model->registry.entries[ENTRY_SUBSYSTEM]) {
		const struct entry *entry = CONTAINER_OF(node, struct entry, order);

		if (entry->source == SOURCE_ADMIN)
			vec_push(&it->ports, record_ref(entry->record));
	}
	examine_render(request, render, it);
}

void plan_export(struct http_request *request)
{
	examine_large(request, copy);
}
