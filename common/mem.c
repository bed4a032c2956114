#include "common/mem.h"

#include <stdio.h>

/* Up to this size glibc's malloc has a cache for each thread, which its calloc passes by. */
#define CACHED_MAX KIB

void *mem_check(void *block)
{
	if (!block) {
		fputs("out of memory\n", stderr);
		abort();
	}
	return block;
}

void *mem_alloc(size_t size)
{
	if (size > CACHED_MAX)
		return mem_check(calloc(1, size));

	void *block = mem_check(malloc(size ? size : 1));
	/* The compiler would make a calloc of malloc and memset. */
	explicit_bzero(block, size);
	return block;
}

void *mem_resize(void *block, size_t size)
{
	return mem_check(realloc(block, size ? size : 1));
}

char *mem_strdup(const char *text)
{
	return mem_check(strdup(text));
}

size_t mem_trim_zeros(const uint8_t *bytes, size_t len)
{
	while (len > 0 && bytes[len - 1] == 0)
		len--;
	return len;
}
