/* LDAP and Active Directory: find the person's entry and groups, then bind as that entry. */
#include <ldap.h>

#include "api/sign_in/attempt.h"

#define SYSTEM_CA_FILE "/etc/ssl/certs/ca-certificates.crt"
#define USER_FILTER "(|(uid=%u)(sAMAccountName=%u))"
#define GROUP_FILTER "(|(member=%d)(uniqueMember=%d)(memberUid=%u))"
#define GROUPS_MAX 1000

struct search {
	struct attempt *attempt;
	LDAP *ldap;
	char *dn; /* the person's */
};

bool attempt_check_ldap_uri(const char *uri, struct error *error)
{
	LDAPURLDesc *parts = NULL;
	bool ok = ldap_url_parse(uri, &parts) == LDAP_URL_SUCCESS && parts->lud_host &&
		  json_names_include("ldap ldaps", parts->lud_scheme);

	ldap_free_urldesc(parts);
	return ok || FAIL(error, "'%s' is not like ldaps://HOST or ldap://HOST:PORT", uri);
}

/* Only an address that is written as one of loopback goes without TLS. */
static bool needs_start_tls(const struct directories *directories, const char *uri)
{
	LDAPURLDesc *parts = NULL;
	struct ip ip;

	ldap_url_parse(uri, &parts);
	bool needs = strcmp(parts->lud_scheme, "ldap") == 0 &&
		     (directories->ldap_ca_file || !ip_parse(&ip, parts->lud_host) ||
		      !ip_is_loopback(&ip));
	ldap_free_urldesc(parts);
	return needs;
}

static bool succeeded(const struct search *search, int code, const char *step)
{
	return code == LDAP_SUCCESS ||
	       FAIL(&search->attempt->error, "%s: %s%s", step, ldap_err2string(code),
		    code == LDAP_SERVER_DOWN || code == LDAP_CONNECT_ERROR
			    ? " (it may be down, or its certificate not trusted for that name)"
			    : "");
}

static bool open_server(struct search *search, const char *uri)
{
	const struct directories *directories = search->attempt->directories;
	const struct timeval timeout = {SERVER_TIMEOUT_SECONDS};
	const int version = LDAP_VERSION3, demand = LDAP_OPT_X_TLS_HARD, as_client = 0;
	const struct {
		int name;
		const void *value;
	} options[] = {
		{LDAP_OPT_PROTOCOL_VERSION, &version},
		{LDAP_OPT_REFERRALS, LDAP_OPT_OFF},
		{LDAP_OPT_NETWORK_TIMEOUT, &timeout},
		{LDAP_OPT_TIMEOUT, &timeout},
		/* Without this the timeout does not cover the TLS handshake. */
		{LDAP_OPT_CONNECT_ASYNC, LDAP_OPT_ON},
		{LDAP_OPT_X_TLS_REQUIRE_CERT, &demand},
		{LDAP_OPT_X_TLS_CACERTFILE,
		 directories->ldap_ca_file ? directories->ldap_ca_file : SYSTEM_CA_FILE},
	};
	bool start_tls = needs_start_tls(directories, uri);

	if (!succeeded(search, ldap_initialize(&search->ldap, uri), "starting"))
		return false;
	for (size_t i = 0; i < ARRAY_LEN(options); i++)
		if (ldap_set_option(search->ldap, options[i].name, options[i].value) !=
		    LDAP_OPT_SUCCESS)
			return FAIL(&search->attempt->error, "libldap lacks the option %#x",
				    options[i].name);
	if ((start_tls || ldap_is_ldaps_url(uri)) &&
	    ldap_set_option(search->ldap, LDAP_OPT_X_TLS_NEWCTX, &as_client) != LDAP_OPT_SUCCESS)
		return FAIL(&search->attempt->error, "cannot read the certificates to trust");
	return !start_tls ||
	       succeeded(search, ldap_start_tls_s(search->ldap, NULL, NULL), "StartTLS");
}

static int bind_as(const struct search *search, const char *dn, const char *password)
{
	struct berval secret = {strlen(password), (char *)password};

	return ldap_sasl_bind_s(search->ldap, dn, LDAP_SASL_SIMPLE, &secret, NULL, NULL, NULL);
}

static bool bind_as_reader(const struct search *search)
{
	const struct directories *directories = search->attempt->directories;
	struct buf password = {0};
	bool ok =
		!directories->ldap_bind_dn ||
		(attempt_read_secret(directories->ldap_bind_password_file, &password,
				     &search->attempt->error) &&
		 succeeded(search, bind_as(search, directories->ldap_bind_dn, buf_text(&password)),
			   "binding as ldap-bind-dn"));

	buf_free(&password);
	return ok;
}

/* RFC 4515, section 3. */
static void append_escaped(struct buf *filter, const char *text)
{
	struct berval given = {strlen(text), (char *)text}, escaped = {0};

	if (ldap_bv2escaped_filter_value(&given, &escaped) != 0)
		mem_check(NULL);
	buf_append(filter, escaped.bv_val, escaped.bv_len);
	ber_memfree(escaped.bv_val);
}

/* In the template %u stands for the name, and %d for the person's DN. */
static int find(const struct search *search, const char *template, const char *attribute, int most,
		LDAPMessage **found)
{
	char *attributes[] = {(char *)attribute, NULL};
	struct timeval timeout = {SERVER_TIMEOUT_SECONDS};
	struct buf filter = {0};

	for (const char *at = template; *at; at++) {
		if (at[0] == '%' && (at[1] == 'u' || (at[1] == 'd' && search->dn)))
			append_escaped(&filter, *++at == 'u' ? search->attempt->name : search->dn);
		else
			buf_u8(&filter, (uint8_t)*at);
	}
	int code = ldap_search_ext_s(search->ldap, search->attempt->directories->ldap_base,
				     LDAP_SCOPE_SUBTREE, buf_text(&filter), attributes, 0, NULL,
				     NULL, &timeout, most, found);
	buf_free(&filter);
	return code;
}

static void add_group(const struct search *search, const char *dn, size_t len)
{
	json_array_append_new(search->attempt->groups, json_stringn(dn, len));
}

/* Leaves dn NULL unless exactly one entry has the name. */
static bool find_person(struct search *search)
{
	const char *filter = search->attempt->directories->ldap_user_filter;
	LDAPMessage *found = NULL;
	int code = find(search, filter ? filter : USER_FILTER, "memberOf", 2, &found);

	if (code == LDAP_SUCCESS && ldap_count_entries(search->ldap, found) == 1) {
		LDAPMessage *entry = ldap_first_entry(search->ldap, found);
		struct berval **groups = ldap_get_values_len(search->ldap, entry, "memberOf");

		search->dn = ldap_get_dn(search->ldap, entry);
		for (size_t i = 0; groups && groups[i]; i++)
			add_group(search, groups[i]->bv_val, groups[i]->bv_len);
		ldap_value_free_len(groups);
	}
	ldap_msgfree(found);
	return code == LDAP_SIZELIMIT_EXCEEDED ||
	       succeeded(search, code, "searching for the person");
}

static bool find_groups(const struct search *search)
{
	const char *filter = search->attempt->directories->ldap_group_filter;
	LDAPMessage *found = NULL;
	int code = find(search, filter ? filter : GROUP_FILTER, LDAP_NO_ATTRS, GROUPS_MAX, &found);

	for (LDAPMessage *entry = found ? ldap_first_entry(search->ldap, found) : NULL; entry;
	     entry = ldap_next_entry(search->ldap, entry)) {
		char *dn = ldap_get_dn(search->ldap, entry);

		if (dn)
			add_group(search, dn, strlen(dn));
		ldap_memfree(dn);
	}
	ldap_msgfree(found);
	return code == LDAP_SIZELIMIT_EXCEEDED || succeeded(search, code, "searching for groups");
}

static enum password_verdict ask(struct search *search, const char *uri)
{
	if (!open_server(search, uri) || !bind_as_reader(search) || !find_person(search))
		return PASSWORD_UNCHECKED;
	if (!search->dn || !search->dn[0])
		return PASSWORD_NO_SUCH_PERSON;
	if (!find_groups(search))
		return PASSWORD_UNCHECKED;

	int code = bind_as(search, search->dn, search->attempt->password);
	if (succeeded(search, code, "binding as the person"))
		return PASSWORD_ACCEPTED;
	return LDAP_API_ERROR(code) || code == LDAP_BUSY || code == LDAP_UNAVAILABLE
		       ? PASSWORD_UNCHECKED
		       : PASSWORD_REFUSED;
}

enum password_verdict attempt_ldap(struct attempt *attempt, const char *uri)
{
	struct search search = {attempt};
	enum password_verdict verdict = ask(&search, uri);

	ldap_memfree(search.dn);
	if (search.ldap)
		ldap_unbind_ext_s(search.ldap, NULL, NULL);
	return verdict;
}
