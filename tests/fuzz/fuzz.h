/* What the libFuzzer targets share. Each other file here, but solo.c, is one target. */
#pragma once

#include "cluster/cluster.h"

/* The names that seeds.py uses. */
#define FUZZ_CDC "nqn.2026-01.org.example:cdc"
#define FUZZ_DDC "nqn.2026-01.org.example:ddc"
#define FUZZ_KEYED "nqn.2026-01.org.example:keyed"
#define FUZZ_KEY "DHHC-1:00:AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAACtVQoZ:"

#define REQUIRE(condition) ((condition) ? (void)0 : abort())

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* A cluster of one without Raft, on a database in memory. It replaces the module of that name. */
struct cluster *solo_open(void);
/* Applies what was submitted, and lets the loop finish its work. */
void solo_settle(struct cluster *cluster);
/* Closes every handle on the loop too. */
void solo_close(struct cluster *cluster);
