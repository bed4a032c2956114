#include "server/auth/dh.h"

#include <gmp.h>
#include <gnutls/gnutls.h>

#include "common/list.h"

#define GENERATOR 2

struct dh_job {
	uv_work_t work;
	uv_loop_t *loop;
	uint8_t group, exponent[DH_EXPONENT_SIZE];
	bool wants_own;
	struct buf remote, own, shared;
	dh_done done;
	void *context;
	struct list entry;
};

/* One job at a time: libraft syncs its log on the same few workers, and must not wait for these. */
static struct list waiting = {&waiting, &waiting};
static struct dh_job *running;

static const gnutls_datum_t *prime_of(uint8_t group)
{
	static const gnutls_datum_t none, *const primes[DH_GROUPS] = {
						  &none,
						  &gnutls_ffdhe_2048_group_prime,
						  &gnutls_ffdhe_3072_group_prime,
						  &gnutls_ffdhe_4096_group_prime,
						  &gnutls_ffdhe_6144_group_prime,
						  &gnutls_ffdhe_8192_group_prime};

	return primes[group];
}

size_t dh_size(uint8_t group)
{
	return prime_of(group)->size;
}

static void load(mpz_t number, const uint8_t *bytes, size_t len)
{
	mpz_init(number);
	mpz_import(number, len, 1, 1, 0, 0, bytes);
}

bool dh_accepts(uint8_t group, struct reader value)
{
	mpz_t number, limit;

	if (value.left != dh_size(group) || group == 0)
		return value.left == dh_size(group);
	load(number, value.at, value.left);
	load(limit, prime_of(group)->data, value.left);
	mpz_sub_ui(limit, limit, 1);
	bool ok = mpz_cmp_ui(number, 1) > 0 && mpz_cmp(number, limit) < 0;
	mpz_clears(number, limit, NULL);
	return ok;
}

static void raise_to(struct buf *out, const struct dh_job *job, const uint8_t *base, size_t len)
{
	size_t size = dh_size(job->group);
	mpz_t number, exponent, prime;

	load(number, base, len);
	load(exponent, job->exponent, sizeof(job->exponent));
	load(prime, prime_of(job->group)->data, size);
	mpz_powm_sec(number, number, exponent, prime);
	mpz_export(buf_extend(out, size) + size - (mpz_sizeinbase(number, 2) + 7) / 8, NULL, 1, 1,
		   0, 0, number);
	mpz_clears(number, exponent, prime, NULL);
}

static void compute(uv_work_t *work)
{
	struct dh_job *job = CONTAINER_OF(work, struct dh_job, work);

	if (job->group && job->wants_own)
		raise_to(&job->own, job, &(uint8_t){GENERATOR}, 1);
	if (job->group && job->remote.len)
		raise_to(&job->shared, job, job->remote.data, job->remote.len);
}

static void release(struct dh_job *job)
{
	list_remove(&job->entry);
	buf_free(&job->remote);
	buf_free(&job->own);
	buf_free(&job->shared);
	free(job);
}

static void computed(uv_work_t *work, int status);

static void run_next(void)
{
	if (running || list_empty(&waiting))
		return;
	running = CONTAINER_OF(list_pop(&waiting), struct dh_job, entry);
	uv_queue_work(running->loop, &running->work, compute, computed);
}

static void computed(uv_work_t *work, int status)
{
	struct dh_job *job = running;

	if (job->done)
		job->done(job->context, reader_of(job->own.data, job->own.len),
			  reader_of(job->shared.data, job->shared.len));
	running = NULL;
	release(job);
	run_next();
}

struct dh_job *dh_start(uv_loop_t *loop, uint8_t group, const uint8_t exponent[DH_EXPONENT_SIZE],
			bool wants_own, struct reader remote, dh_done done, void *context)
{
	struct dh_job *job = mem_alloc(sizeof(*job));

	*job = (struct dh_job){.loop = loop, .group = group, .done = done, .context = context};
	memcpy(job->exponent, exponent, sizeof(job->exponent));
	job->wants_own = wants_own;
	buf_append(&job->remote, remote.at, remote.left);
	list_append(&waiting, &job->entry);
	run_next();
	return job;
}

void dh_cancel(struct dh_job *job)
{
	if (job && job == running)
		job->done = NULL;
	else if (job)
		release(job);
}
