/*
 * Allocation that cannot fail. A replica that skipped part of a command for lack of memory would
 * differ from the others, so running out ends the process and the cluster carries on without it.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, field) ((type *)((char *)(pointer)-offsetof(type, field)))
#define MIN_OF(a, b) ((a) < (b) ? (a) : (b))
#define MAX_OF(a, b) ((a) > (b) ? (a) : (b))
/* The result of a comparison function for two numbers. */
#define ORDER_OF(a, b) (((a) > (b)) - ((a) < (b)))
#define KIB ((size_t)1024)
#define MIB (KIB * KIB)

/* Passes on the result of another library's allocator, unless it is NULL. */
__attribute__((returns_nonnull)) void *mem_check(void *block);

/* Zeroed memory. The caller frees what these three return. */
__attribute__((returns_nonnull)) void *mem_alloc(size_t size);
__attribute__((returns_nonnull)) void *mem_resize(void *block, size_t size);
__attribute__((returns_nonnull)) char *mem_strdup(const char *text);

/* The length that is left without trailing zero bytes. */
size_t mem_trim_zeros(const uint8_t *bytes, size_t len);
