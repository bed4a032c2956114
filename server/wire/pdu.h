/* NVMe/TCP framing and digests, for either end of a connection. */
#pragma once

#include "common/buf.h"
#include "common/bytes.h"
#include "common/nvme.h"

/* The most data in one PDU that is accepted, and offered as MAXH2CDATA. */
#define PDU_DATA_MAX (128 * KIB)
/* But for C2HData, whose size a host can limit only by what it asks for. */
#define PDU_C2H_DATA_MAX (4 * MIB)
#define PDU_BIT(type) (1U << (type))

/* What ICReq and ICResp agreed. Zeroed is the state before them. */
struct framing {
	bool header_digest, data_digest;
	uint8_t alignment; /* HPDA or CPDA of the other end */
};

/* Borrows the bytes that it was parsed from. */
struct pdu {
	enum pdu_type type;
	uint8_t flags;
	const uint8_t *header;
	size_t header_len; /* as much as has arrived */
	struct reader data;
	bool data_corrupt;
	size_t len;
	/* After PDU_FATAL. */
	enum fatal_error fes;
	uint32_t fei;
};

enum pdu_result {
	PDU_WHOLE,
	PDU_PARTIAL,
	PDU_FATAL
};

/* expected has a bit for each type that may come now; they all flow in one direction. */
enum pdu_result pdu_parse(struct pdu *pdu, const struct framing *framing, unsigned expected,
			  struct reader in);
/* Marks a whole PDU as the cause of a fatal error. Always false. */
bool pdu_fault(struct pdu *pdu, enum fatal_error fes, uint32_t fei);

/* A PDU that is being appended. The pointers hold until the buffer grows again. */
struct pdu_draft {
	uint8_t *header, *data;
	size_t data_len;
};

/* Appends a zeroed PDU with its common header filled in. Follow it with pdu_seal. */
struct pdu_draft pdu_begin(struct buf *out, const struct framing *framing, enum pdu_type type,
			   uint8_t flags, size_t data_len);
/* Computes the digests. */
void pdu_seal(struct pdu_draft draft);

/* ICReq or ICResp. max is MAXR2T or MAXH2CDATA. */
void pdu_write_initialize(struct buf *out, enum pdu_type type, const struct framing *framing,
			  uint32_t max);
/* Takes the agreement from an ICReq or ICResp; false with the fault set if it is unusable. */
bool pdu_read_initialize(struct pdu *pdu, struct framing *framing);
void pdu_write_termination(struct buf *out, enum pdu_type type, const struct pdu *cause);
/* Begins H2CData, C2HData or R2T. */
struct pdu_draft pdu_begin_transfer(struct buf *out, const struct framing *framing,
				    enum pdu_type type, uint16_t cid, uint16_t tag, size_t offset,
				    size_t len, bool last);
