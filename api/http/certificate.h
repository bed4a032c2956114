/* The certificate of the REST interface: the operator's, or those of own_certificate.h. */
#pragma once

#include <gnutls/abstract.h>

#include "common/error.h"
#include "common/vec.h"

/* From so long before its end, the log and the doctor tell of it. */
#define CERTIFICATE_WARNING_MS (30 * 24 * 3600 * 1000ULL)

struct certificate {
	struct vec loaded; /* the last is in use; handshakes under way may still need the others */
	uint64_t expires_ms; /* of the first to end among those in use; 0 without TLS */
};

/* The file has a chain, or else several certificates that have each signed themselves. */
bool certificate_load(struct certificate *certificate, const char *chain_file, const char *key_file,
		      struct error *error);
/* GnuTLS's callback. It has no context, so it gives what was loaded last in this process. */
gnutls_certificate_retrieve_function3 certificate_provide;
