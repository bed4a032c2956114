#include "server/wire/pdu.h"

#include <isa-l/crc.h>

#define DIGEST_SIZE 4
#define ALIGNMENT_MAX 31
#define TERM_DATA_MAX 128

static const struct shape {
	uint8_t header_len;
	bool digests;
	uint32_t data_max;
} shapes[PDU_TYPES] = {
	[PDU_ICREQ] = {IC_SIZE, false, 0},
	[PDU_ICRESP] = {IC_SIZE, false, 0},
	[PDU_H2C_TERM] = {PDU_SHORT_HEADER_SIZE, false, TERM_DATA_MAX},
	[PDU_C2H_TERM] = {PDU_SHORT_HEADER_SIZE, false, TERM_DATA_MAX},
	[PDU_COMMAND] = {PDU_COMMON_SIZE + SQE_SIZE, true, IN_CAPSULE_MAX},
	[PDU_RESPONSE] = {PDU_SHORT_HEADER_SIZE, true, 0},
	[PDU_H2C_DATA] = {PDU_SHORT_HEADER_SIZE, true, PDU_DATA_MAX},
	[PDU_C2H_DATA] = {PDU_SHORT_HEADER_SIZE, true, PDU_C2H_DATA_MAX},
	[PDU_R2T] = {PDU_SHORT_HEADER_SIZE, true, 0},
	[PDU_KDREQ] = {12, true, PDU_DATA_MAX},
	[PDU_KDRESP] = {10, true, NQN_FIELD_SIZE + 2 * DIGEST_SIZE},
};

static uint32_t crc_more(uint32_t crc, const uint8_t *bytes, size_t len)
{
	return crc32_iscsi((uint8_t *)bytes, (int)len, crc);
}

static uint32_t digest_of(const uint8_t *bytes, size_t len)
{
	return ~crc_more(UINT32_MAX, bytes, len);
}

/* SPDK pads the data to whole dwords for its digest, and Linux does not. */
static bool data_is_intact(struct reader data)
{
	static const uint8_t zeros[16];
	uint32_t crc = crc_more(UINT32_MAX, data.at, data.left), given = get32(data.at + data.left);

	return ~crc == given ||
	       (data.left % 4 && ~crc_more(crc, zeros, 4 - data.left % 4) == given);
}

bool pdu_fault(struct pdu *pdu, enum fatal_error fes, uint32_t fei)
{
	pdu->fes = fes;
	pdu->fei = fei;
	return false;
}

static bool check_kind(struct pdu *pdu, const struct framing *framing, unsigned expected)
{
	uint8_t type = pdu->header[0];

	/* Bit 0 of a type is its direction. */
	if (type >= PDU_TYPES || !shapes[type].header_len ||
	    (type & 1) != (__builtin_ctz(expected) & 1))
		return pdu_fault(pdu, FES_HEADER_FIELD, 0);
	if (!(expected & PDU_BIT(type)))
		return pdu_fault(pdu, FES_SEQUENCE, 0);
	if (pdu->header[PDU_AT_HLEN] != shapes[type].header_len)
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_HLEN);
	if (shapes[type].digests && !(pdu->flags & PDU_HDGST) != !framing->header_digest)
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_FLAGS);
	return true;
}

/* Finds where the data lies. It need not have arrived. */
static bool check_lengths(struct pdu *pdu, const struct framing *framing, size_t head,
			  size_t *start)
{
	const struct shape *shape = &shapes[pdu->type];
	bool flagged = shape->digests && (pdu->flags & PDU_DDGST);
	size_t tail = flagged ? DIGEST_SIZE : 0, offset = pdu->header[PDU_AT_PDO];

	*start = head;
	if (pdu->len < head || (pdu->len > head && !shape->data_max))
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PLEN);
	if (pdu->len == head)
		return !flagged || framing->data_digest ||
		       pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_FLAGS);
	if (shape->digests && flagged != framing->data_digest)
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_FLAGS);
	if (shape->digests && offset && (offset < head || offset > pdu->len))
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PDO);
	if (shape->digests && offset)
		*start = offset;
	if (pdu->len <= *start + tail)
		return pdu_fault(pdu, FES_HEADER_FIELD, PDU_AT_PLEN);
	pdu->data.left = pdu->len - *start - tail;
	return pdu->data.left <= shape->data_max || pdu_fault(pdu, FES_LIMIT, 0);
}

enum pdu_result pdu_parse(struct pdu *pdu, const struct framing *framing, unsigned expected,
			  struct reader in)
{
	size_t start;

	if (in.left < PDU_COMMON_SIZE)
		return PDU_PARTIAL;
	*pdu = (struct pdu){.type = in.at[0],
			    .flags = in.at[PDU_AT_FLAGS],
			    .header = in.at,
			    .header_len =
				    MIN_OF(in.left, MAX_OF(in.at[PDU_AT_HLEN], PDU_COMMON_SIZE)),
			    .data = reader_of(NULL, 0),
			    .len = get32(in.at + PDU_AT_PLEN)};
	if (!check_kind(pdu, framing, expected))
		return PDU_FATAL;

	size_t head = shapes[pdu->type].header_len;
	if (shapes[pdu->type].digests && framing->header_digest) {
		if (in.left < head + DIGEST_SIZE)
			return PDU_PARTIAL;
		if (get32(in.at + head) != digest_of(in.at, head)) {
			pdu_fault(pdu, FES_HEADER_DIGEST, get32(in.at + head));
			return PDU_FATAL;
		}
		head += DIGEST_SIZE;
	}
	if (!check_lengths(pdu, framing, head, &start))
		return PDU_FATAL;
	if (in.left < pdu->len)
		return PDU_PARTIAL;
	pdu->data.at = in.at + start;
	pdu->data_corrupt = pdu->data.left && shapes[pdu->type].digests && framing->data_digest &&
			    !data_is_intact(pdu->data);
	return PDU_WHOLE;
}

struct pdu_draft pdu_begin(struct buf *out, const struct framing *framing, enum pdu_type type,
			   uint8_t flags, size_t data_len)
{
	const struct shape *shape = &shapes[type];
	bool header_digest = shape->digests && framing->header_digest;
	bool data_digest = shape->digests && framing->data_digest && data_len;
	size_t start = shape->header_len + (header_digest ? DIGEST_SIZE : 0);

	/* TP8010's figure puts KDResp's data at 10 or 14, whatever HPDA says. */
	if (type == PDU_KDRESP)
		start = shape->header_len + (header_digest || data_digest ? DIGEST_SIZE : 0);
	else if (data_len && shape->digests)
		start = round_up(start, (framing->alignment + 1U) * 4);

	size_t len = start + data_len + (data_digest ? DIGEST_SIZE : 0);
	uint8_t *header = buf_extend(out, len);
	header[0] = (uint8_t)type;
	header[PDU_AT_FLAGS] =
		flags | (header_digest ? PDU_HDGST : 0) | (data_digest ? PDU_DDGST : 0);
	header[PDU_AT_HLEN] = shape->header_len;
	header[PDU_AT_PDO] = data_len && shape->digests ? (uint8_t)start : 0;
	put32(header + PDU_AT_PLEN, (uint32_t)len);
	return (struct pdu_draft){header, header + start, data_len};
}

void pdu_seal(struct pdu_draft draft)
{
	size_t header_len = draft.header[PDU_AT_HLEN];

	if (draft.header[PDU_AT_FLAGS] & PDU_HDGST)
		put32(draft.header + header_len, digest_of(draft.header, header_len));
	if (draft.header[PDU_AT_FLAGS] & PDU_DDGST)
		put32(draft.data + draft.data_len, digest_of(draft.data, draft.data_len));
}

void pdu_write_initialize(struct buf *out, enum pdu_type type, const struct framing *framing,
			  uint32_t max)
{
	uint8_t *header = pdu_begin(out, framing, type, 0, 0).header;

	/* The alignment asked of the other end stays 0: Linux accepts no other CPDA. */
	header[IC_AT_DIGESTS] = (uint8_t)(framing->header_digest | framing->data_digest << 1);
	put32(header + IC_AT_MAX, max);
}

bool pdu_read_initialize(struct pdu *pdu, struct framing *framing)
{
	if (get16(pdu->header + IC_AT_VERSION) != 0)
		return pdu_fault(pdu, FES_UNSUPPORTED, IC_AT_VERSION);
	if (pdu->header[IC_AT_ALIGN] > ALIGNMENT_MAX)
		return pdu_fault(pdu, FES_HEADER_FIELD, IC_AT_ALIGN);
	framing->alignment = pdu->header[IC_AT_ALIGN];
	framing->header_digest = pdu->header[IC_AT_DIGESTS] & 1;
	framing->data_digest = pdu->header[IC_AT_DIGESTS] & 2;
	return true;
}

void pdu_write_termination(struct buf *out, enum pdu_type type, const struct pdu *cause)
{
	size_t len = MIN_OF(cause->header_len, TERM_DATA_MAX);
	struct pdu_draft draft = pdu_begin(out, &(struct framing){0}, type, 0, len);

	put16(draft.header + TERM_AT_STATUS, (uint16_t)cause->fes);
	put32(draft.header + TERM_AT_INFO, cause->fei);
	memcpy(draft.data, cause->header, len);
}

struct pdu_draft pdu_begin_transfer(struct buf *out, const struct framing *framing,
				    enum pdu_type type, uint16_t cid, uint16_t tag, size_t offset,
				    size_t len, bool last)
{
	struct pdu_draft draft =
		pdu_begin(out, framing, type, last ? PDU_LAST : 0, type == PDU_R2T ? 0 : len);

	put16(draft.header + DATA_AT_CID, cid);
	put16(draft.header + DATA_AT_TAG, tag);
	put32(draft.header + DATA_AT_OFFSET, (uint32_t)offset);
	put32(draft.header + DATA_AT_LENGTH, (uint32_t)len);
	return draft;
}
