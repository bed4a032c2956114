/* The certificate of the REST interface: the operator's, or one that the node makes for itself. */
#pragma once

#include <gnutls/abstract.h>

#include "cluster/disk/datadir.h"
#include "common/vec.h"

#define CERTIFICATE_CHAIN_MAX 8

struct certificate {
	struct vec loaded; /* the last is in use; handshakes under way may still need the others */
};

bool certificate_load(struct certificate *certificate, const char *chain_file, const char *key_file,
		      struct error *error);
/* Loads api.crt and api.key from the data directory, after making them if need be. */
bool certificate_load_own(struct certificate *certificate, const struct datadir *dir,
			  const struct ip *listen, struct error *error);
/* GnuTLS's callback. It has no context, so it gives what was loaded last in this process. */
gnutls_certificate_retrieve_function3 certificate_provide;
