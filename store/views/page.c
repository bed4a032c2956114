#include "store/views/page.h"

#include "common/nvme.h"

static size_t total_bytes;

static size_t size_for(size_t capacity)
{
	return sizeof(struct page) + capacity * sizeof(struct page_item);
}

struct page *page_new(size_t capacity)
{
	struct page *page = mem_alloc(size_for(capacity));

	page->refs = 1;
	page->capacity = capacity;
	total_bytes += size_for(capacity);
	return page;
}

void page_add(struct page *page, struct record *record, bool ncc)
{
	page->items[page->count++] =
		(struct page_item){record_ref(record), page->extended_size, ncc};
	page->extended_size += EXTENDED_ENTRY_SIZE + record->attributes_len;
}

struct page *page_ref(struct page *page)
{
	if (page)
		page->refs++;
	return page;
}

static void uncache(struct page *page)
{
	if (page->cache)
		index_remove(&page->cache->pages, &page->link);
	page->cache = NULL;
}

void page_unref(struct page *page)
{
	if (!page || --page->refs > 0)
		return;
	uncache(page);
	for (size_t i = 0; i < page->count; i++)
		record_unref(page->items[i].record);
	total_bytes -= size_for(page->capacity);
	free(page);
}

size_t page_total_bytes(void)
{
	return total_bytes;
}

struct page *page_cache_get(struct page_cache *cache, const struct buf *key, uint64_t revision)
{
	struct page *page = index_find(&cache->pages, (struct key){key->data, key->len});

	if (!page || page->revision == revision)
		return page_ref(page);
	uncache(page);
	for (size_t i = 0; i < ARRAY_LEN(cache->recent); i++) {
		if (cache->recent[i] == page) {
			cache->recent[i] = NULL;
			page_unref(page);
			break;
		}
	}
	return NULL;
}

void page_cache_put(struct page_cache *cache, const struct buf *key, uint64_t revision,
		    struct page *page)
{
	struct page **slot = &cache->recent[cache->next++ % ARRAY_LEN(cache->recent)];

	page->cache = cache;
	page->revision = revision;
	index_add(&cache->pages, &page->link, page, (struct key){key->data, key->len});
	page_unref(*slot);
	*slot = page_ref(page);
}

void page_cache_free(struct page_cache *cache)
{
	INDEX_EACH (link, &cache->pages)
		uncache(link->item);
	for (size_t i = 0; i < ARRAY_LEN(cache->recent); i++)
		page_unref(cache->recent[i]);
	*cache = (struct page_cache){0};
}
