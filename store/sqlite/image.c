#include "store/sqlite/image.h"

#include <fcntl.h>
#include <isa-l/crc64.h>
#include <isa-l/igzip_lib.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/restart.h"

#define PAGE_SIZE_MIN 512
#define AT_PAGE_SIZE 16
#define AT_PAGE_COUNT 28
/* What does not compress is stored, with a few bytes more. */
#define DEFLATED_MAX (IMAGE_PIECE_SIZE + KIB)

/* An image is this, and then a blob for each piece. */
struct header {
	uint64_t size;
	uint32_t page_size, intact;
};

static struct header header_of(struct reader image)
{
	struct header header = {0};

	if (image.left)
		reader_copy(&image, &header, sizeof(header));
	return header;
}

static uint32_t read_page_size(const uint8_t at[IMAGE_START_SIZE])
{
	if (memcmp(at, "SQLite format 3", AT_PAGE_SIZE) != 0)
		return 0;
	uint32_t size = (uint32_t)at[AT_PAGE_SIZE] << 8 | (uint32_t)at[AT_PAGE_SIZE + 1] << 16;
	return size >= PAGE_SIZE_MIN && !(size & (size - 1)) ? size : 0;
}

static void pack_piece(struct image_writer *writer)
{
	struct buf *image = &writer->image;
	struct isal_zstream stream;

	if (!image->len) {
		buf_extend(image, sizeof(struct header));
		writer->page_size =
			writer->piece.len < PAGE_SIZE_MIN ? 0 : read_page_size(writer->piece.data);
	}
	if (!writer->piece.len)
		return;
	uint8_t *blob = buf_reserve(image, sizeof(uint32_t) + DEFLATED_MAX);
	isal_deflate_stateless_init(&stream);
	stream.level = 1;
	stream.next_in = writer->piece.data;
	stream.avail_in = (uint32_t)writer->piece.len;
	stream.next_out = blob + sizeof(uint32_t);
	stream.avail_out = DEFLATED_MAX;
	mem_check(isal_deflate_stateless(&stream) == COMP_OK ? blob : NULL);
	put32(blob, stream.total_out);
	image->len += sizeof(uint32_t) + stream.total_out;
	writer->piece.len = 0;
}

void image_append(struct image_writer *writer, struct reader bytes)
{
	writer->size += bytes.left;
	while (bytes.left) {
		size_t len = MIN_OF(bytes.left, IMAGE_PIECE_SIZE - writer->piece.len);

		buf_append(&writer->piece, reader_take(&bytes, len), len);
		if (writer->piece.len < IMAGE_PIECE_SIZE)
			return;
		writer->checksum = image_checksum(writer->checksum, reader_of_buf(&writer->piece));
		pack_piece(writer);
	}
}

/* For the first len bytes of the last piece, and all before it. */
static void seal_up_to(uint8_t seal[IMAGE_SEAL_SIZE], const struct image_writer *writer, size_t len)
{
	image_make_seal(seal, image_checksum(writer->checksum, reader_of(writer->piece.data, len)));
}

void image_seal(struct image_writer *writer)
{
	uint8_t seal[IMAGE_SEAL_SIZE];

	seal_up_to(seal, writer, writer->piece.len);
	image_append(writer, reader_of(seal, sizeof(seal)));
}

static bool matches_seal(const struct image_writer *writer)
{
	size_t len = writer->piece.len - IMAGE_SEAL_SIZE;
	uint8_t seal[IMAGE_SEAL_SIZE];

	seal_up_to(seal, writer, len);
	return memcmp(seal, writer->piece.data + len, sizeof(seal)) == 0;
}

struct buf image_finish(struct image_writer *writer)
{
	bool sealed = image_size_has_seal(writer->size), matches = sealed && matches_seal(writer);

	pack_piece(writer);
	struct header header = {writer->size, writer->page_size};
	header.intact =
		header.page_size && (sealed ? matches : header.size % header.page_size == 0);
	memcpy(writer->image.data, &header, sizeof(header));

	struct buf image = writer->image;
	buf_free(&writer->piece);
	*writer = (struct image_writer){0};
	return image;
}

bool image_read_file(struct buf *image, const char *path, struct error *error)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	struct image_writer writer = {0};
	uint8_t piece[IMAGE_PIECE_SIZE];
	ssize_t len = -1;

	while (fd >= 0 && (len = read(fd, piece, sizeof(piece))) > 0)
		image_append(&writer, reader_of(piece, (size_t)len));
	bool ok = len == 0 || FAIL_ERRNO(error, "cannot read %s", path);
	if (fd >= 0)
		close(fd);
	*image = image_finish(&writer);
	return ok;
}

size_t image_size(struct reader image)
{
	return header_of(image).size;
}

size_t image_page_size(struct reader image)
{
	return header_of(image).page_size;
}

bool image_is_intact(struct reader image)
{
	return header_of(image).intact;
}

bool image_size_has_seal(size_t size)
{
	return size % PAGE_SIZE_MIN == IMAGE_SEAL_SIZE;
}

size_t image_declared_size(const uint8_t start[IMAGE_START_SIZE])
{
	return (size_t)read_page_size(start) * __builtin_bswap32(get32(start + AT_PAGE_COUNT));
}

uint64_t image_checksum(uint64_t so_far, struct reader piece)
{
	return crc64_ecma_refl(so_far, piece.at, piece.left);
}

void image_make_seal(uint8_t seal[IMAGE_SEAL_SIZE], uint64_t checksum)
{
	memcpy(seal, "crc64 1", 8);
	put64(seal + 8, checksum);
}

struct reader image_pieces(struct reader image)
{
	reader_take(&image, MIN_OF(image.left, sizeof(struct header)));
	return image;
}

bool image_next_piece(struct reader *pieces, struct buf *out)
{
	struct inflate_state stream;

	if (!reader_more(pieces))
		return false;
	struct reader deflated = reader_blob(pieces);
	isal_inflate_init(&stream);
	stream.next_in = (uint8_t *)deflated.at;
	stream.avail_in = (uint32_t)deflated.left;
	stream.next_out = buf_reserve(out, IMAGE_PIECE_SIZE);
	stream.avail_out = IMAGE_PIECE_SIZE;
	if (isal_inflate_stateless(&stream) != ISAL_DECOMP_OK)
		restart_process(RESTART_DAMAGE, "a snapshot was damaged in memory");
	out->len += stream.total_out;
	return true;
}

void image_unpack(struct reader image, struct buf *out)
{
	for (struct reader pieces = image_pieces(image); image_next_piece(&pieces, out);)
		continue;
}
