/* One entry of a log page or a DIM (TP8010, figures 264, NEW.3, NEW.6, NEW.11 and NEW.12). */
#pragma once

#include "common/nvme.h"
#include "common/record.h"

/* A failure with the status that a controller answers it with. */
struct wire_error {
	enum status status;
	struct error error;
};

#define WIRE_FAIL(failure, code, ...)                                                              \
	((failure)->status = (code), FAIL(&(failure)->error, __VA_ARGS__))

size_t entry_wire_size(const struct record *record, bool extended);
/* out is zeroed and has entry_wire_size bytes. */
void entry_encode(uint8_t *out, const struct record *record, bool ncc, bool extended);
/* Takes one entry's bytes off in. False if its length is impossible. */
bool entry_split(struct reader *in, bool extended, struct reader *entry);
/* Copies the fields as they are, without padding; an unusable NQN becomes "". */
void entry_decode(struct record_draft *draft, const uint8_t entry[ENTRY_SIZE]);
bool entry_has_ncc(const uint8_t entry[ENTRY_SIZE]);
/* The NQN field as it is, usable or not. */
void entry_name(char out[NQN_FIELD_SIZE + 1], const uint8_t entry[ENTRY_SIZE]);
/* Adds the attributes of an extended entry. Unknown types are kept. */
bool entry_decode_attributes(struct record_draft *draft, struct reader entry,
			     struct wire_error *failure);
