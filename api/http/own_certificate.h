/*
 * The certificates that a node makes for itself, in api.crt. People trust a copy of that file, and
 * a client accepts only the very certificate that its copy has. So none is ever replaced: when the
 * node has a name or an address that none has, the file gains one, with the same key.
 */
#pragma once

#include "cluster/disk/datadir.h"

#define OWN_CERTIFICATES_MAX 16
#define OWN_NAMES_MAX 4

/* What the node is dialled by, beside its host name. The names are borrowed; unused ones are NULL.
 */
struct own_names {
	struct ip listen; /* a wildcard stands for all addresses of the machine */
	const char *names[OWN_NAMES_MAX];
};

/* Makes api.key and api.crt, or adds to the second, as needed. It has the oldest first. */
bool own_certificate_update(const struct datadir *dir, const struct own_names *names, bool *changed,
			    struct error *error);
