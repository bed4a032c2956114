#include "api/http/own_certificate.h"

#include <gnutls/x509.h>
#include <time.h>
#include <unistd.h>

#include "cluster/disk/spare.h"
#include "common/log.h"
#include "common/net.h"
#include "common/secret.h"
#include "common/vec.h"

#define LIFETIME_SECONDS (20L * 365 * 24 * 3600)
#define BACKDATED_SECONDS (24L * 3600)
#define ADDRESSES_MAX 64
#define HOST_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789.-_"

struct files {
	gnutls_x509_privkey_t key;
	gnutls_x509_crt_t all[OWN_CERTIFICATES_MAX];
	unsigned count;
};

static void add_address(struct vec *names, const struct ip *ip)
{
	char text[IP_TEXT_SIZE];

	vec_push(names, mem_strdup(ip_format(ip, text)));
}

/* Appends new strings. */
static void list_names(const struct own_names *own, const char *node, struct vec *names)
{
	struct ip addresses[ADDRESSES_MAX] = {own->listen}, ip;
	bool anywhere = ip_is_wildcard(&own->listen);
	size_t count = anywhere ? net_local_addresses(addresses, ARRAY_LEN(addresses)) : 1;
	char host[HOST_NAME_SIZE] = "";
	const char *texts[OWN_NAMES_MAX + 3] = {host, node, anywhere ? "localhost" : NULL};

	gethostname(host, sizeof(host) - 1);
	memcpy(texts + 3, own->names, sizeof(own->names));
	for (size_t i = 0; i < ARRAY_LEN(texts); i++)
		if (texts[i] && texts[i][0] && ip_parse(&ip, texts[i]))
			add_address(names, &ip);
		else if (texts[i] && texts[i][0] && !texts[i][strspn(texts[i], HOST_CHARACTERS)])
			vec_push(names, mem_strdup(texts[i]));
	for (size_t i = 0; i < count; i++)
		add_address(names, &addresses[i]);
}

/* The first name that no certificate has, or NULL. */
static const char *first_missing(const struct files *files, const struct vec *names)
{
	VEC_EACH (const char *, name, names) {
		bool found = false;

		for (unsigned i = 0; i < files->count; i++)
			found |= gnutls_x509_crt_check_hostname(files->all[i], name) != 0;
		if (!found)
			return name;
	}
	return NULL;
}

static void add_name(gnutls_x509_crt_t certificate, const char *name)
{
	struct ip ip;

	if (ip_parse(&ip, name))
		gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_IPADDRESS, ip.bytes,
						     ip.family == IP_V4 ? 4 : 16,
						     GNUTLS_FSAN_APPEND);
	else
		gnutls_x509_crt_set_subject_alt_name(certificate, GNUTLS_SAN_DNSNAME, name,
						     (unsigned)strlen(name), GNUTLS_FSAN_APPEND);
}

/* A client looks a trusted certificate up by its subject, so each gets one of its own. */
static int fill(gnutls_x509_crt_t certificate, gnutls_x509_privkey_t key, const char *node,
		const struct vec *names)
{
	char unique[SECRET_TEXT_SIZE];
	uint8_t serial[16];

	secret_random(serial, sizeof(serial));
	serial[0] = 1;
	secret_generate(unique);
	gnutls_x509_crt_set_version(certificate, 3);
	gnutls_x509_crt_set_serial(certificate, serial, sizeof(serial));
	gnutls_x509_crt_set_activation_time(certificate, time(NULL) - BACKDATED_SECONDS);
	gnutls_x509_crt_set_expiration_time(certificate, time(NULL) + LIFETIME_SECONDS);
	gnutls_x509_crt_set_dn_by_oid(certificate, GNUTLS_OID_X520_COMMON_NAME, 0, node,
				      (unsigned)strlen(node));
	gnutls_x509_crt_set_dn_by_oid(certificate, GNUTLS_OID_X520_DN_QUALIFIER, 0, unique, 8);
	gnutls_x509_crt_set_key(certificate, key);
	for (size_t i = 0; i < names->len; i++) {
		size_t first = 0;

		while (strcmp(names->items[first], names->items[i]) != 0)
			first++;
		if (first == i)
			add_name(certificate, names->items[i]);
	}
	return gnutls_x509_crt_sign2(certificate, certificate, key, GNUTLS_DIG_SHA256, 0);
}

/*
 * Where addresses come and go, the oldest stays: it is the one that most copies have. It also stays
 * first, for programs that read only one.
 */
static bool add_certificate(struct files *files, const char *node, const struct vec *names)
{
	gnutls_x509_crt_t certificate;

	if (gnutls_x509_crt_init(&certificate) != 0)
		return false;
	if (files->count >= OWN_CERTIFICATES_MAX) {
		gnutls_x509_crt_deinit(files->all[1]);
		files->count--;
		memmove((void *)(files->all + 1), (void *)(files->all + 2),
			(files->count - 1) * sizeof(gnutls_x509_crt_t));
	}
	files->all[files->count++] = certificate;
	return fill(certificate, files->key, node, names) == 0;
}

static bool write_certificates(const struct files *files, const char *dir, struct error *error)
{
	struct buf text = {0};

	for (unsigned i = 0; i < files->count; i++) {
		gnutls_datum_t one = {0};

		gnutls_x509_crt_export2(files->all[i], GNUTLS_X509_FMT_PEM, &one);
		buf_append(&text, mem_check(one.data), one.size);
		gnutls_free(one.data);
	}

	bool ok = spare_write(dir, "api.crt", reader_of_buf(&text), error);
	buf_free(&text);
	return ok;
}

static bool make_key(struct files *files, const char *dir, struct error *error)
{
	gnutls_datum_t text = {0};
	bool ok = (gnutls_x509_privkey_generate(files->key, GNUTLS_PK_ECDSA,
						GNUTLS_CURVE_TO_BITS(GNUTLS_ECC_CURVE_SECP256R1),
						0) == 0 &&
		   gnutls_x509_privkey_export2(files->key, GNUTLS_X509_FMT_PEM, &text) == 0) ||
		  FAIL(error, "GnuTLS cannot make a key");

	ok = ok && spare_write(dir, "api.key", reader_of(text.data, text.size), error);
	gnutls_free(text.data);
	return ok;
}

static bool is_pem_or_absent(const char *path)
{
	struct buf text = {0};
	gnutls_datum_t der = {0};
	bool ok = !file_exists(path) ||
		  (file_read_text(path, &text, &(struct error){0}) &&
		   gnutls_pem_base64_decode2(NULL, &(gnutls_datum_t){text.data, (unsigned)text.len},
					     &der) == 0);

	gnutls_free(der.data);
	buf_free(&text);
	return ok;
}

static bool read_files(struct files *files, const char *dir, struct error *error)
{
	struct buf key = {0}, all = {0};
	unsigned count = OWN_CERTIFICATES_MAX;
	char path[PATH_MAX];
	bool ok = spare_check(dir, "api.crt", is_pem_or_absent, error) &&
		  spare_check(dir, "api.key", is_pem_or_absent, error) &&
		  file_read_text(file_path(path, dir, "api.key"), &key, error) &&
		  file_read_text(file_path(path, dir, "api.crt"), &all, error) &&
		  ((gnutls_x509_privkey_import2(files->key,
						&(gnutls_datum_t){key.data, (unsigned)key.len},
						GNUTLS_X509_FMT_PEM, NULL, 0) == 0 &&
		    gnutls_x509_crt_list_import(files->all, &count,
						&(gnutls_datum_t){all.data, (unsigned)all.len},
						GNUTLS_X509_FMT_PEM, 0) > 0) ||
		   FAIL(error, "%s and api.key are not a PEM certificate and its key; delete both",
			path));

	files->count = ok ? count : 0;
	buf_free(&key);
	buf_free(&all);
	return ok;
}

/* Somebody may have put an authority's certificate in its place, and that is theirs to renew. */
static bool is_self_made(const struct files *files)
{
	return !files->count || gnutls_x509_crt_check_issuer(files->all[0], files->all[0]);
}

bool own_certificate_update(const struct datadir *dir, const struct own_names *own, bool *changed,
			    struct error *error)
{
	struct files files = {0};
	struct vec names = {0};
	char path[PATH_MAX];

	if (gnutls_x509_privkey_init(&files.key) != 0)
		mem_check(NULL);
	list_names(own, dir->name, &names);

	bool ok = file_exists(file_path(path, dir->path, "api.crt"))
			  ? read_files(&files, dir->path, error)
			  : make_key(&files, dir->path, error);
	const char *missing = ok && is_self_made(&files) ? first_missing(&files, &names) : NULL;
	if (missing && files.count)
		log_info("%s gains a certificate for %s; older copies of it stay good for the "
			 "older names",
			 path, missing);
	ok = ok && (!missing || ((add_certificate(&files, dir->name, &names) ||
				  FAIL(error, "GnuTLS cannot make a certificate")) &&
				 write_certificates(&files, dir->path, error)));
	*changed = missing;
	for (unsigned i = 0; i < files.count; i++)
		gnutls_x509_crt_deinit(files.all[i]);
	gnutls_x509_privkey_deinit(files.key);
	VEC_EACH (char *, name, &names)
		free(name);
	vec_free(&names);
	return ok;
}
