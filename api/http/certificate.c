#include "api/http/certificate.h"

#include <time.h>
#include <unistd.h>

#include "cluster/disk/spare.h"
#include "common/log.h"
#include "common/net.h"

#define LIFETIME_SECONDS (20L * 365 * 24 * 3600)
#define BACKDATED_SECONDS (24L * 3600)

struct identity {
	gnutls_pcert_st chain[CERTIFICATE_CHAIN_MAX];
	unsigned len;
	gnutls_privkey_t key;
};

static struct identity *current;

int certificate_provide(gnutls_session_t session, const struct gnutls_cert_retr_st *info,
			gnutls_pcert_st **chain, unsigned *len, gnutls_ocsp_data_st **ocsp,
			unsigned *ocsp_len, gnutls_privkey_t *key, unsigned *flags)
{
	*chain = current->chain;
	*len = current->len;
	*key = current->key;
	*ocsp_len = *flags = 0;
	return 0;
}

static gnutls_datum_t datum_of(const struct buf *bytes)
{
	return (gnutls_datum_t){bytes->data, (unsigned)bytes->len};
}

/* In the form that curl and cdcctl take. */
static void log_pin(const struct identity *identity)
{
	gnutls_datum_t der, text;
	uint8_t hash[SECRET_HASH_SIZE];

	if (gnutls_pubkey_export2(identity->chain[0].pubkey, GNUTLS_X509_FMT_DER, &der) != 0)
		return;
	size_t len = sizeof(hash);
	if (gnutls_fingerprint(GNUTLS_DIG_SHA256, &der, hash, &len) == 0 &&
	    gnutls_base64_encode2(&(gnutls_datum_t){hash, sizeof(hash)}, &text) == 0) {
		log_info("the REST interface's pin is sha256//%.*s", (int)text.size, text.data);
		gnutls_free(text.data);
	}
	gnutls_free(der.data);
}

static int import(struct identity *identity, gnutls_datum_t chain, gnutls_datum_t key)
{
	gnutls_certificate_credentials_t trial;
	int status = gnutls_certificate_allocate_credentials(&trial);

	if (status != 0)
		return status;
	/* This is the call that checks that the two belong together. */
	status = gnutls_certificate_set_x509_key_mem(trial, &chain, &key, GNUTLS_X509_FMT_PEM);
	gnutls_certificate_free_credentials(trial);
	identity->len = CERTIFICATE_CHAIN_MAX;
	if (status < 0 || (status = gnutls_privkey_init(&identity->key)) < 0)
		return status;
	status = gnutls_privkey_import_x509_raw(identity->key, &key, GNUTLS_X509_FMT_PEM, NULL, 0);
	if (status >= 0)
		status = gnutls_pcert_list_import_x509_raw(identity->chain, &identity->len, &chain,
							   GNUTLS_X509_FMT_PEM, 0);
	if (status < 0)
		gnutls_privkey_deinit(identity->key);
	return status;
}

bool certificate_load(struct certificate *certificate, const char *chain_file, const char *key_file,
		      struct error *error)
{
	struct identity *identity = mem_alloc(sizeof(*identity));
	struct buf chain = {0}, key = {0};
	bool ok =
		file_read_text(chain_file, &chain, error) && file_read_text(key_file, &key, error);
	int status = ok ? import(identity, datum_of(&chain), datum_of(&key)) : 0;

	buf_free(&chain);
	buf_free(&key);
	if (status < 0)
		ok = FAIL(error, "%s and %s are not a PEM certificate and its key: %s", chain_file,
			  key_file, gnutls_strerror(status));
	if (!ok) {
		free(identity);
		return false;
	}
	vec_push(&certificate->loaded, identity);
	current = identity;
	log_pin(identity);
	return true;
}

static void add_name(gnutls_x509_crt_t certificate, gnutls_x509_subject_alt_name_t type,
		     const void *name, size_t len)
{
	gnutls_x509_crt_set_subject_alt_name(certificate, type, name, (unsigned)len,
					     GNUTLS_FSAN_APPEND);
}

static int fill(gnutls_x509_crt_t certificate, gnutls_x509_privkey_t key, const char *name,
		const struct ip *listen)
{
	struct ip addresses[NODE_LISTENERS_MAX] = {*listen};
	size_t count =
		ip_is_wildcard(listen) ? net_local_addresses(addresses, ARRAY_LEN(addresses)) : 1;
	char host[256] = "localhost";
	uint8_t serial[16];

	secret_random(serial, sizeof(serial));
	serial[0] = 1;
	gethostname(host, sizeof(host) - 1);
	gnutls_x509_crt_set_version(certificate, 3);
	gnutls_x509_crt_set_serial(certificate, serial, sizeof(serial));
	gnutls_x509_crt_set_activation_time(certificate, time(NULL) - BACKDATED_SECONDS);
	gnutls_x509_crt_set_expiration_time(certificate, time(NULL) + LIFETIME_SECONDS);
	gnutls_x509_crt_set_dn_by_oid(certificate, GNUTLS_OID_X520_COMMON_NAME, 0, name,
				      (unsigned)strlen(name));
	gnutls_x509_crt_set_key(certificate, key);
	add_name(certificate, GNUTLS_SAN_DNSNAME, host, strlen(host));
	for (size_t i = 0; i < count; i++)
		add_name(certificate, GNUTLS_SAN_IPADDRESS, addresses[i].bytes,
			 addresses[i].family == IP_V4 ? 4 : 16);
	return gnutls_x509_crt_sign2(certificate, certificate, key, GNUTLS_DIG_SHA256, 0);
}

static bool generate(const char *chain_file, const char *key_file, const char *name,
		     const struct ip *listen, struct error *error)
{
	gnutls_x509_privkey_t key = NULL;
	gnutls_x509_crt_t certificate = NULL;
	gnutls_datum_t key_text = {0}, chain_text = {0};
	bool ok = gnutls_x509_privkey_init(&key) == 0 && gnutls_x509_crt_init(&certificate) == 0 &&
		  gnutls_x509_privkey_generate(key, GNUTLS_PK_ECDSA,
					       GNUTLS_CURVE_TO_BITS(GNUTLS_ECC_CURVE_SECP256R1),
					       0) == 0 &&
		  fill(certificate, key, name, listen) == 0 &&
		  gnutls_x509_privkey_export2(key, GNUTLS_X509_FMT_PEM, &key_text) == 0 &&
		  gnutls_x509_crt_export2(certificate, GNUTLS_X509_FMT_PEM, &chain_text) == 0;

	ok = (ok || FAIL(error, "GnuTLS cannot make a certificate")) &&
	     file_write(key_file, key_text.data, key_text.size, error) &&
	     file_write(chain_file, chain_text.data, chain_text.size, error);
	gnutls_free(key_text.data);
	gnutls_free(chain_text.data);
	gnutls_x509_crt_deinit(certificate);
	gnutls_x509_privkey_deinit(key);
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

bool certificate_load_own(struct certificate *certificate, const struct datadir *dir,
			  const struct ip *listen, struct error *error)
{
	char chain_file[PATH_MAX], key_file[PATH_MAX];

	file_path(chain_file, dir->path, "api.crt");
	file_path(key_file, dir->path, "api.key");
	return (file_exists(chain_file) ||
		generate(chain_file, key_file, dir->name, listen, error)) &&
	       spare_check(dir->path, "api.crt", is_pem_or_absent, error) &&
	       spare_check(dir->path, "api.key", is_pem_or_absent, error) &&
	       certificate_load(certificate, chain_file, key_file, error);
}
