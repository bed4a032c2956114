#include "store/zoneset/zone_log.h"

struct logged_block {
	uint32_t number;
	struct index_link by_id;
};

void zone_log_group(struct zone_log *log, const char *originator, const char *name)
{
	buf_u8(&log->bytes, ZONE_ITEM_GROUP);
	buf_str(&log->bytes, originator);
	buf_str(&log->bytes, name);
}

static uint32_t number_of(struct zone_log *log, const struct block *block)
{
	struct logged_block *it = index_find(&log->blocks, KEY_OF(block->id));

	if (!it) {
		it = mem_alloc(sizeof(*it));
		it->number = (uint32_t)log->blocks.len;
		index_add(&log->blocks, &it->by_id, it, KEY_OF(block->id));
		buf_u8(&log->bytes, ZONE_ITEM_BLOCK);
		buf_blob(&log->bytes, block->members.data, block->members.len);
	}
	return it->number;
}

void zone_log_zone(struct zone_log *log, const struct stored_zone *like,
		   const struct stored_zone *zone)
{
	struct buf own = {0}, aliases = {0};

	for (struct span span = zone ? spans_of(zone) : (struct span){0};
	     zone && span_next(&span);) {
		if (!span.block) {
			buf_append(&own, span.members.at, span.members.left);
			continue;
		}
		buf_str(&aliases, span.alias);
		buf_u32(&aliases, number_of(log, span.block));
	}
	buf_u8(&log->bytes, ZONE_ITEM_ZONE);
	buf_str(&log->bytes, stored_zone_name(like));
	buf_u32(&log->bytes, like->ordinal);
	buf_u8(&log->bytes, zone != NULL);
	if (zone) {
		buf_blob(&log->bytes, own.data, own.len);
		buf_blob(&log->bytes, aliases.data, aliases.len);
	}
	buf_free(&own);
	buf_free(&aliases);
}

void zone_log_switch(struct zone_log *log, bool was_enabled)
{
	buf_u8(&log->bytes, ZONE_ITEM_SWITCH);
	buf_u8(&log->bytes, was_enabled);
}

void zone_log_free(struct zone_log *log)
{
	INDEX_EACH (link, &log->blocks) {
		void *block = link->item;

		index_remove(&log->blocks, link);
		free(block);
	}
	buf_free(&log->bytes);
}

bool zone_log_next(struct reader *in, struct zone_item *item)
{
	if (!reader_more(in))
		return false;
	*item = (struct zone_item){reader_u8(in)};
	if (item->kind == ZONE_ITEM_GROUP) {
		item->originator = reader_str(in);
		item->name = reader_str(in);
	} else if (item->kind == ZONE_ITEM_BLOCK) {
		item->members = reader_blob(in);
	} else if (item->kind == ZONE_ITEM_SWITCH) {
		item->existed = reader_u8(in);
	} else {
		item->name = reader_str(in);
		item->ordinal = reader_u32(in);
		item->existed = reader_u8(in);
		if (item->existed) {
			item->members = reader_blob(in);
			item->aliases = reader_blob(in);
		}
	}
	return !in->failed;
}
