/*
 * The entries of a log at one moment. A page never changes once it is built, so a host that holds
 * one cannot get a torn read, and hosts in the same zones share it. Pages may outlive their model.
 */
#pragma once

#include "common/index.h"
#include "common/record.h"

struct page_item {
	struct record *record;
	uint32_t extended_offset; /* from the first entry, when all are extended */
	bool ncc;
};

struct page {
	unsigned refs;
	uint32_t extended_size;
	uint64_t revision;
	struct page_cache *cache;
	struct index_link link;
	size_t capacity, count;
	struct page_item items[];
};

/* Finds pages while anyone holds them, and holds the newest few itself. Zeroed is empty. */
struct page_cache {
	struct index pages;
	struct page *recent[64];
	size_t next;
};

/* Has one reference, and room for that many page_add calls. */
struct page *page_new(size_t capacity);
void page_add(struct page *page, struct record *record, bool ncc);
struct page *page_ref(struct page *page);
void page_unref(struct page *page);
/* The memory of all pages in the process. */
size_t page_total_bytes(void);

/* A new reference, or NULL unless the page under key was built at that revision. */
struct page *page_cache_get(struct page_cache *cache, const struct buf *key, uint64_t revision);
void page_cache_put(struct page_cache *cache, const struct buf *key, uint64_t revision,
		    struct page *page);
void page_cache_free(struct page_cache *cache);
