#include "common/stream.h"

struct write {
	uv_write_t request;
	struct buf bytes;
	stream_written done;
};

void stream_lend_buffer(uv_handle_t *handle, size_t suggested, uv_buf_t *out)
{
	static _Thread_local char buffer[64 * KIB];

	*out = uv_buf_init(buffer, sizeof(buffer));
}

static void written(uv_write_t *request, int status)
{
	struct write *write = CONTAINER_OF(request, struct write, request);

	buf_free(&write->bytes);
	if (write->done && !uv_is_closing((uv_handle_t *)request->handle))
		write->done(request->handle, status);
	free(write);
}

int stream_write(uv_stream_t *stream, struct buf *bytes, stream_written done)
{
	struct write *write = mem_alloc(sizeof(*write));
	uv_buf_t part = uv_buf_init((char *)bytes->data, (unsigned)bytes->len);

	write->bytes = buf_move(bytes);
	write->done = done;
	int status = uv_write(&write->request, stream, &part, 1, written);
	if (status != 0) {
		buf_free(&write->bytes);
		free(write);
	}
	return status;
}

ssize_t stream_try_send(uv_stream_t *stream, const struct buf *bytes)
{
	uv_os_fd_t fd;

	if (stream->write_queue_size || uv_fileno((uv_handle_t *)stream, &fd) != 0)
		return UV_EAGAIN;
	ssize_t sent = send(fd, bytes->data, bytes->len, MSG_NOSIGNAL);
	if (sent >= 0)
		return sent;
	return errno == EINTR ? UV_EAGAIN : uv_translate_sys_error(errno);
}

void stream_lend_nothing(uv_handle_t *handle, size_t suggested, uv_buf_t *out)
{
	*out = uv_buf_init(NULL, 0);
}

bool stream_try_receive(uv_stream_t *stream, struct reader *bytes)
{
	uv_buf_t buffer;
	uv_os_fd_t fd;

	*bytes = reader_of(NULL, 0);
	if (uv_fileno((uv_handle_t *)stream, &fd) != 0)
		return false;
	stream_lend_buffer((uv_handle_t *)stream, 0, &buffer);
	ssize_t len = recv(fd, buffer.base, buffer.len, 0);
	if (len > 0)
		*bytes = reader_of(buffer.base, (size_t)len);
	return len > 0 || (len < 0 && (errno == EAGAIN || errno == EINTR));
}

void stream_free_handle(uv_handle_t *handle)
{
	free(handle);
}

void stream_every(uv_loop_t *loop, uv_timer_t *timer, uint64_t ms, uv_timer_cb run, void *context)
{
	uv_timer_init(loop, timer);
	timer->data = context;
	uv_timer_start(timer, run, ms, ms);
}
