#include "api/http/certificate.h"

#include <gnutls/x509.h>

#include "api/http/own_certificate.h"
#include "common/log.h"
#include "common/secret.h"

struct identity {
	gnutls_pcert_st all[OWN_CERTIFICATES_MAX];
	gnutls_x509_crt_t parsed[OWN_CERTIFICATES_MAX];
	unsigned len;
	bool is_chain;
	gnutls_privkey_t key;
};

static struct identity *current;

/* A client names the host only if it has dialled a name. */
static void find_dialled(gnutls_session_t session, char out[HOST_NAME_SIZE])
{
	struct sockaddr_storage local = {0};
	size_t len = HOST_NAME_SIZE;
	unsigned type;

	if (gnutls_server_name_get(session, out, &len, &type, 0) == 0)
		return;
	getsockname(gnutls_transport_get_int(session), (struct sockaddr *)&local,
		    &(socklen_t){sizeof(local)});

	struct ip ip = endpoint_from_socket((struct sockaddr *)&local).ip;
	ip_format(&ip, out);
}

/* The oldest that fits is in every copy of api.crt that has any which fits. */
static unsigned choose(gnutls_session_t session)
{
	char dialled[HOST_NAME_SIZE];

	find_dialled(session, dialled);
	for (unsigned i = 0; i < current->len; i++)
		if (gnutls_x509_crt_check_hostname(current->parsed[i], dialled))
			return i;
	return 0;
}

int certificate_provide(gnutls_session_t session, const struct gnutls_cert_retr_st *info,
			gnutls_pcert_st **chain, unsigned *len, gnutls_ocsp_data_st **ocsp,
			unsigned *ocsp_len, gnutls_privkey_t *key, unsigned *flags)
{
	*chain = &current->all[current->is_chain ? 0 : choose(session)];
	*len = current->is_chain ? current->len : 1;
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

	if (gnutls_pubkey_export2(identity->all[0].pubkey, GNUTLS_X509_FMT_DER, &der) != 0)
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
	identity->len = OWN_CERTIFICATES_MAX;
	if (status < 0 || (status = gnutls_privkey_init(&identity->key)) < 0)
		return status;
	status = gnutls_privkey_import_x509_raw(identity->key, &key, GNUTLS_X509_FMT_PEM, NULL, 0);
	if (status >= 0)
		status = gnutls_x509_crt_list_import(identity->parsed, &identity->len, &chain,
						     GNUTLS_X509_FMT_PEM, 0);
	if (status >= 0)
		status = gnutls_pcert_import_x509_list(identity->all, identity->parsed,
						       &identity->len, 0);
	if (status < 0)
		gnutls_privkey_deinit(identity->key);
	return status;
}

/* Of a chain only the leaf is certain to be needed: clients find their own way round a root. */
static uint64_t expiry_of(const struct identity *identity)
{
	time_t first = gnutls_x509_crt_get_expiration_time(identity->parsed[0]);

	for (unsigned i = 1; !identity->is_chain && i < identity->len; i++)
		first = MIN_OF(first, gnutls_x509_crt_get_expiration_time(identity->parsed[i]));
	return (uint64_t)MAX_OF(first, 1) * 1000;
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
	identity->is_chain =
		!gnutls_x509_crt_check_issuer(identity->parsed[0], identity->parsed[0]);
	certificate->expires_ms = expiry_of(identity);
	vec_push(&certificate->loaded, identity);
	current = identity;
	log_pin(identity);
	return true;
}
