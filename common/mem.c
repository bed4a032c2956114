#include "common/mem.h"

#include <stdio.h>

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
	return mem_check(calloc(1, size ? size : 1));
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
