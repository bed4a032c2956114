/* LDAP and Active Directory: find the person's entry and groups, then bind as that entry. */
#include <errno.h>
#include <ldap.h>
#include <openldap.h>
#include <poll.h>
#include <strings.h>
#include <unistd.h>

#include "api/sign_in/attempt.h"
#include "common/log.h"
#include "common/text.h"
#include "common/text_fold.h"

#define SYSTEM_CA_FILE "/etc/ssl/certs/ca-certificates.crt"
#define USER_FILTER "(|(uid=%u)(sAMAccountName=%u)(userPrincipalName=%u))"
#define GROUP_FILTER "(|(member=%d)(uniqueMember=%d)(memberUid=%u))"
#define GROUPS_MAX 1000
/* A search for nested groups can be slow. */
#define GROUP_SEARCH_SECONDS 8

struct search {
	struct attempt *attempt;
	const char *uri;
	const struct endpoint *at;
	LDAP *ldap;
	char *dn; /* the person's */
};

bool attempt_parse_ldap_uri(struct host_port *at, const char *uri, struct error *error)
{
	LDAPURLDesc *parts = NULL;
	bool ok = ldap_url_parse(uri, &parts) == LDAP_URL_SUCCESS && parts->lud_host &&
		  json_names_include("ldap ldaps", parts->lud_scheme);

	*at = (struct host_port){.endpoint.port = ok ? (uint16_t)parts->lud_port : 0};
	if (ok && !ip_parse(&at->endpoint.ip, parts->lud_host))
		text_copy(at->name, sizeof(at->name), parts->lud_host);
	ldap_free_urldesc(parts);
	return ok || FAIL(error, "'%s' is not like ldaps://HOST or ldap://HOST:PORT", uri);
}

/* The attributes that name groups all match without regard to case. */
char *attempt_fold_dn(const char *dn)
{
	char *normal = NULL;

	ldap_dn_normalize(dn, LDAP_DN_FORMAT_LDAP, &normal, LDAP_DN_FORMAT_LDAPV3 | LDAP_DN_PRETTY);

	char *folded = text_fold(normal ? normal : dn);
	ldap_memfree(normal);
	return folded;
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

/* With a limit on its time, libldap would dial only the first address of a name. */
static bool dial(struct search *search)
{
	const struct timeval timeout = {SERVER_TIMEOUT_SECONDS};
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_socket(search->at, &address);
	int fd = socket(address.ss_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
	bool ok = (fd >= 0 &&
		   setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &timeout, sizeof(timeout)) == 0 &&
		   connect(fd, (struct sockaddr *)&address, len) == 0) ||
		  FAIL(&search->attempt->error, "connecting: %s",
		       strerror(errno == EINPROGRESS ? ETIMEDOUT : errno));

	ok = ok && succeeded(search, ldap_init_fd(fd, LDAP_PROTO_TCP, search->uri, &search->ldap),
			     "starting");
	if (!ok && fd >= 0)
		close(fd);
	return ok;
}

static ber_slen_t read_in_time(Sockbuf_IO_Desc *layer, void *data, ber_len_t len)
{
	struct pollfd socket = {.events = POLLIN};

	ber_sockbuf_ctrl(layer->sbiod_sb, LBER_SB_OPT_GET_FD, &socket.fd);

	int ready = poll(&socket, 1, SERVER_TIMEOUT_SECONDS * 1000);
	if (ready == 0)
		errno = ETIMEDOUT;
	return ready > 0 ? LBER_SBIOD_READ_NEXT(layer, data, len) : -1;
}

static ber_slen_t pass_write(Sockbuf_IO_Desc *layer, void *data, ber_len_t len)
{
	return LBER_SBIOD_WRITE_NEXT(layer, data, len);
}

static int pass_control(Sockbuf_IO_Desc *layer, int option, void *argument)
{
	return LBER_SBIOD_CTRL_NEXT(layer, option, argument);
}

/* No choice of options limits the time of a TLS handshake in both libldap 2.5 and 2.6. */
static void limit_reads(LDAP *ldap)
{
	static Sockbuf_IO layer = {
		.sbi_ctrl = pass_control, .sbi_read = read_in_time, .sbi_write = pass_write};
	Sockbuf *socket = NULL;

	ldap_get_option(ldap, LDAP_OPT_SOCKBUF, (void *)&socket);
	if (ber_sockbuf_add_io(socket, &layer, LBER_SBIOD_LEVEL_PROVIDER, NULL) != 0)
		mem_check(NULL);
}

static void close_server(struct search *search)
{
	if (search->ldap)
		ldap_unbind_ext_s(search->ldap, NULL, NULL);
	search->ldap = NULL;
}

static bool open_server(struct search *search)
{
	const char *uri = search->uri;
	const struct directories *directories = search->attempt->directories;
	const struct timeval timeout = {SERVER_TIMEOUT_SECONDS};
	const int version = LDAP_VERSION3, demand = LDAP_OPT_X_TLS_HARD, as_client = 0;
	const struct {
		int name;
		const void *value;
	} options[] = {
		{LDAP_OPT_PROTOCOL_VERSION, &version},
		{LDAP_OPT_REFERRALS, LDAP_OPT_OFF},
		{LDAP_OPT_TIMEOUT, &timeout},
		{LDAP_OPT_X_TLS_REQUIRE_CERT, &demand},
		{LDAP_OPT_X_TLS_CACERTFILE,
		 directories->ldap_ca_file ? directories->ldap_ca_file : SYSTEM_CA_FILE},
	};
	bool start_tls = needs_start_tls(directories, uri);

	if (!dial(search))
		return false;
	limit_reads(search->ldap);
	for (size_t i = 0; i < ARRAY_LEN(options); i++)
		if (ldap_set_option(search->ldap, options[i].name, options[i].value) !=
		    LDAP_OPT_SUCCESS)
			return FAIL(&search->attempt->error, "libldap lacks the option %#x",
				    options[i].name);
	if ((start_tls || ldap_is_ldaps_url(uri)) &&
	    ldap_set_option(search->ldap, LDAP_OPT_X_TLS_NEWCTX, &as_client) != LDAP_OPT_SUCCESS)
		return FAIL(&search->attempt->error, "cannot read the certificates to trust");
	if (ldap_is_ldaps_url(uri))
		return succeeded(search, ldap_install_tls(search->ldap), "TLS");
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
static int find(const struct search *search, const char *template, const char *name, int most,
		LDAPMessage **found)
{
	static char *of_person[] = {"memberOf", "sAMAccountName", "uid", "userPrincipalName", NULL},
		    *of_group[] = {LDAP_NO_ATTRS, NULL};
	struct timeval timeout = {search->dn ? GROUP_SEARCH_SECONDS : SERVER_TIMEOUT_SECONDS};
	struct buf filter = {0};

	for (const char *at = template; *at; at++) {
		if (at[0] == '%' && (at[1] == 'u' || (at[1] == 'd' && search->dn)))
			append_escaped(&filter, *++at == 'u' ? name : search->dn);
		else
			buf_u8(&filter, (uint8_t)*at);
	}
	int code = ldap_search_ext_s(search->ldap, search->attempt->directories->ldap_base,
				     LDAP_SCOPE_SUBTREE, buf_text(&filter),
				     search->dn ? of_group : of_person, 0, NULL, NULL, &timeout,
				     most, found);
	buf_free(&filter);
	return code;
}

static void add_group(const struct search *search, const char *dn, size_t len)
{
	json_array_append_new(search->attempt->groups, json_stringn(dn, len));
}

/* Of several values the least counts, so that one entry is one person whichever was typed. */
static bool take_name(struct search *search, LDAPMessage *entry, const char *attribute)
{
	struct berval **values = ldap_get_values_len(search->ldap, entry, attribute);
	char *person = search->attempt->person;

	person[0] = 0;
	for (size_t i = 0; values && values[i]; i++)
		if (values[i]->bv_len <= PERSON_NAME_MAX &&
		    (!person[0] || strcmp(values[i]->bv_val, person) < 0))
			text_copy(person, PERSON_NAME_MAX + 1, values[i]->bv_val);
	ldap_value_free_len(values);
	return person[0];
}

/* Leaves dn NULL unless exactly one entry has the name. */
static bool find_entry(struct search *search, const char *name)
{
	const char *filter = search->attempt->directories->ldap_user_filter;
	LDAPMessage *found = NULL;
	int code = find(search, filter ? filter : USER_FILTER, name, 2, &found);

	if (code == LDAP_SUCCESS && ldap_count_entries(search->ldap, found) == 1) {
		LDAPMessage *entry = ldap_first_entry(search->ldap, found);
		struct berval **groups = ldap_get_values_len(search->ldap, entry, "memberOf");

		search->dn = ldap_get_dn(search->ldap, entry);
		if (!take_name(search, entry, "sAMAccountName") &&
		    !take_name(search, entry, "uid") &&
		    !take_name(search, entry, "userPrincipalName"))
			text_copy(search->attempt->person, PERSON_NAME_MAX + 1, name);
		for (size_t i = 0; groups && groups[i]; i++)
			add_group(search, groups[i]->bv_val, groups[i]->bv_len);
		ldap_value_free_len(groups);
	}
	ldap_msgfree(found);
	return code == LDAP_SIZELIMIT_EXCEEDED ||
	       succeeded(search, code, "searching for the person");
}

static bool is_own_domain(const struct search *search, const char *domain)
{
	char *own = NULL;

	ldap_dn2domain(search->attempt->directories->ldap_base, &own);

	bool is = own && strcasecmp(own, domain) == 0;
	ldap_memfree(own);
	return is;
}

/* Active Directory also knows a person as DOMAIN\name, and as name@domain without such an
 * attribute. */
static bool find_person(struct search *search)
{
	const char *typed = search->attempt->name, *slash = strchr(typed, '\\'),
		   *at = strrchr(typed, '@');
	char plain[PERSON_NAME_MAX + 1] = "";

	if (slash)
		text_copy(plain, sizeof(plain), slash + 1);
	else if (at && is_own_domain(search, at + 1))
		text_copy(plain, (size_t)(at - typed) + 1, typed);
	return find_entry(search, typed) && (search->dn || !plain[0] || find_entry(search, plain));
}

static bool find_groups(const struct search *search)
{
	const char *filter = search->attempt->directories->ldap_group_filter;
	LDAPMessage *found = NULL;
	int code = find(search, filter ? filter : GROUP_FILTER, search->attempt->person, GROUPS_MAX,
			&found);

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

/* The groups in memberOf may be enough. A server that is still searching would hold up the bind. */
static bool go_on_without_groups(struct search *search)
{
	log_warn("%s gave only some of a person's groups: %s", search->uri,
		 search->attempt->error.text);
	close_server(search);
	return open_server(search);
}

/* Some servers say so of an account that is locked or disabled. */
static bool is_about_person(int code)
{
	return code == LDAP_INVALID_CREDENTIALS || code == LDAP_INAPPROPRIATE_AUTH ||
	       code == LDAP_CONSTRAINT_VIOLATION || code == LDAP_UNWILLING_TO_PERFORM;
}

static enum password_verdict ask(struct search *search)
{
	if (!open_server(search) || !bind_as_reader(search) || !find_person(search))
		return PASSWORD_UNCHECKED;
	if (!search->dn || !search->dn[0])
		return PASSWORD_NO_SUCH_PERSON;
	search->attempt->lacks_groups = !find_groups(search);
	if (search->attempt->lacks_groups && !go_on_without_groups(search))
		return PASSWORD_UNCHECKED;

	int code = bind_as(search, search->dn, search->attempt->password);
	if (succeeded(search, code, "binding as the person"))
		return PASSWORD_ACCEPTED;
	return is_about_person(code) ? PASSWORD_REFUSED : PASSWORD_UNCHECKED;
}

enum password_verdict attempt_ldap(struct attempt *attempt, const char *uri,
				   const struct endpoint *at)
{
	struct search search = {attempt, uri, at};
	enum password_verdict verdict = ask(&search);

	ldap_memfree(search.dn);
	close_server(&search);
	return verdict;
}
