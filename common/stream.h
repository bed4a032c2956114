/* Helpers for libuv streams. */
#pragma once

#include <uv.h>

#include "common/buf.h"

typedef void (*stream_written)(uv_stream_t *stream, int status);

/* An allocation callback that lends the thread's one read buffer, until the read callback ends. */
void stream_lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *out);
/*
 * Queues bytes and takes them. done, unless NULL, is called later, but not once the stream is
 * closing. Returns a libuv error if nothing was queued.
 */
int stream_write(uv_stream_t *stream, struct buf *bytes, stream_written done);
/* Like uv_try_write, but by send(2), which skips the kernel's file layer. */
ssize_t stream_try_send(uv_stream_t *stream, const struct buf *bytes);
/* Reads once without waiting for the loop, and calls received unless nothing has arrived. */
void stream_read_now(uv_stream_t *stream, uv_read_cb received);
/* A close callback for a handle that is an allocation by itself. */
void stream_free_handle(uv_handle_t *handle);
/* Starts a timer whose data is context. */
void stream_every(uv_loop_t *loop, uv_timer_t *timer, uint64_t ms, uv_timer_cb run, void *context);
