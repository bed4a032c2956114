/*
 * Takes the running database to the disk in small pieces. Nothing needs it there, but the kernel
 * would write it all the same: every half minute, all that has changed at once. The log's syncs
 * then stand behind hundreds of MiB, and with them every write to the cluster.
 */
#pragma once

#include <uv.h>

struct write_back;

/* For the database at path, which is open. All must have the same loop: they share one worker. */
struct write_back *write_back_open(uv_loop_t *loop, const char *path);
/* Only after the database has been closed: any close of the file ends SQLite's locks on it. */
void write_back_close(struct write_back *it);
/* Call it on a timer. */
void write_back_advance(struct write_back *it);
