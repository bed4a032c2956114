/* Where a node checks people's passwords. Strings are borrowed, and NULL if not given. */
#pragma once

#include <stdint.h>

struct directories {
	const char *ldap_uri; /* one, or several with spaces between them */
	const char *ldap_ca_file, *ldap_base, *ldap_bind_dn, *ldap_bind_password_file;
	const char *ldap_user_filter, *ldap_group_filter;
	const char *radius_server; /* the same */
	const char *radius_secret_file;
	uint64_t radius_timeout_seconds;
};
