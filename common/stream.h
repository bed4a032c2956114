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
/* An allocation callback with which libuv reads nothing, and only reports that there is input. */
void stream_lend_nothing(uv_handle_t *handle, size_t suggested, uv_buf_t *out);
/* One recv(2) into the thread's read buffer, which may yield no bytes. False at the end or on
 * error. */
bool stream_try_receive(uv_stream_t *stream, struct reader *bytes);
/* A close callback for a handle that is an allocation by itself. */
void stream_free_handle(uv_handle_t *handle);
/* Starts a timer whose data is context. */
void stream_every(uv_loop_t *loop, uv_timer_t *timer, uint64_t ms, uv_timer_cb run, void *context);
