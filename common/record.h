/*
 * What one log page entry says about a subsystem port or a host (TP8010, figures 264 and NEW.11).
 * Records never change, so the registry and any number of pages share one by reference.
 */
#pragma once

#include "common/addr.h"
#include "common/nqn.h"

enum {
	TRTYPE_RDMA = 1,
	TRTYPE_FC = 2,
	TRTYPE_TCP = 3,
	TRTYPE_LOOP = 254
};
enum {
	ADRFAM_IB = 3,
	ADRFAM_FC = 4,
	ADRFAM_LOOP = 254
}; /* and IP_V4, IP_V6 */
enum {
	SUBTYPE_HOST = 0,
	SUBTYPE_REFERRAL = 1,
	SUBTYPE_NVME = 2,
	SUBTYPE_CURRENT = 3
};
enum {
	EFLAG_DUPRETINFO = 1,
	EFLAG_EPCSD = 2,
	EFLAG_NCC = 4
};
enum {
	ATTRIBUTE_HOSTID = 1,
	ATTRIBUTE_LABEL = 2,
	ATTRIBUTE_LABEL_UTF8 = 3
};
enum {
	PROTOCOL_TCP = 6,
	PROTOCOL_UDP = 17
};

#define CNTLID_DYNAMIC 0xffff
#define ASQSZ_DEFAULT 32 /* and the least that an entry may have */
#define HOSTID_SIZE 16
#define LABEL_MAX 256
#define TREQ_SECURE 1
#define SECTYPE_TLS13 2 /* the first byte of TSAS, for TCP */
#define TRADDR_MAX 256
#define TRSVCID_MAX 32
#define TSAS_SIZE 256
#define ATTRIBUTES_MAX 4096

struct record {
	const char *nqn, *traddr, *trsvcid;
	const uint8_t *tsas;	   /* without its trailing zeros */
	const uint8_t *attributes; /* in their wire form */
	uint16_t tsas_len, attributes_len;
	uint16_t portid, cntlid, asqsz, eflags;
	uint8_t trtype, adrfam, subtype, treq;

	/* Set by record_new. */
	uint16_t attribute_count, port;
	struct ip ip;
	unsigned refs;
};

/* Room in which to put a record together. After record_draft_init, fields points into the rest. */
struct record_draft {
	struct record fields;
	char nqn[NQN_SIZE], traddr[TRADDR_MAX + 1], trsvcid[TRSVCID_MAX + 1];
	uint8_t tsas[TSAS_SIZE], attributes[ATTRIBUTES_MAX];
};

void record_draft_init(struct record_draft *draft);
void record_draft_copy(struct record_draft *draft, const struct record *record);
/* Pads the value to whole dwords. False if the attributes would exceed ATTRIBUTES_MAX. */
bool record_draft_attribute(struct record_draft *draft, uint16_t type, const void *value,
			    size_t len);
void record_draft_address(struct record_draft *draft, const struct ip *ip);
/*
 * Checks the transport fields and gives IP addresses one spelling. An empty or wildcard address
 * becomes sender's; with a NULL sender it is an error.
 */
bool record_draft_finish(struct record_draft *draft, const struct ip *sender, struct error *error);
/*
 * After that: does the same for the other address families, and fills in what hosts need and
 * registrants leave out. Entries that 0.1.0 stored have not had this.
 */
bool record_draft_normalize(struct record_draft *draft, struct error *error);

/* Copies fields. The result has one reference. */
struct record *record_new(const struct record *fields);
struct record *record_ref(struct record *record);
void record_unref(struct record *record);

bool record_equal(const struct record *a, const struct record *b);
/* The transport, the NQN and the address. */
bool record_same_path(const struct record *a, const struct record *b);
bool record_same_tsas(const struct record *a, const struct record *b);
bool record_has_default_tsas(const struct record *record);
/* Why no host can use the address, or NULL. */
const char *record_flaw(const struct record *record);
/* For two records of one path: whether a DDC's log needs only one of them. */
bool record_is_twin(const struct record *a, const struct record *b);
/* The value of the first attribute of that type; empty if there is none. */
struct reader record_attribute(const struct record *record, uint16_t type);
/* The symbolic name, or "". */
void record_label(const struct record *record, char out[LABEL_MAX + 1]);
/* PROTOCOL_TCP, PROTOCOL_UDP, or 0 off IP. */
uint8_t record_protocol(const struct record *record);

void record_write(struct buf *out, const struct record *record);
/* A new record, or NULL with the reader failed. */
struct record *record_read(struct reader *in);
/* No fewer than record_read would find. */
size_t record_count(struct reader in);
