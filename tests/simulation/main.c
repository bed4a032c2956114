/* Runs episodes, each in a process of its own, so that a crash is reported with its seed too. */
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cluster/replica/replica.h"
#include "common/text.h"
#include "tests/simulation/disk.h"
#include "tests/simulation/episode.h"
#include "tests/simulation/history.h"
#include "tests/simulation/world.h"

#define EPISODE_SECONDS_MAX 120

static const struct {
	const char *name;
	unsigned cure;
} cures[] = {
	{"abstain", CURE_ABSTAIN},
	{"early-vote", CURE_EARLY_VOTE},
	{"higher-term", CURE_HIGHER_TERM},
	{"round-time", CURE_ROUND_TIME},
	{"sync", 0},
};

struct totals {
	uint64_t acknowledged, fingerprint;
	struct progress progress;
};

static int usage(FILE *out, int status)
{
	fprintf(out,
		"Usage: tests/simulation/run [--seed N] [--faults N] [--without CURE] [--verbose]\n"
		"Runs episodes of %d faults, with the seeds from N on. Exits with 1 if a promise "
		"is broken.\nCures:",
		FAULTS_PER_EPISODE);
	for (size_t i = 0; i < ARRAY_LEN(cures); i++)
		fprintf(out, " %s", cures[i].name);
	fputc('\n', out);
	return status;
}

static bool turn_off(struct episode *episode, const char *name)
{
	for (size_t i = 0; i < ARRAY_LEN(cures); i++) {
		if (strcmp(cures[i].name, name) == 0) {
			episode->lacks |= cures[i].cure;
			episode->disks_lie |= !cures[i].cure;
			return true;
		}
	}
	return false;
}

static bool run_episode(struct episode episode, uint64_t seed, bool verbose, struct totals *totals)
{
	char in_memory[] = "/dev/shm/cdcd-simulation.XXXXXX",
	     on_disk[] = "/tmp/cdcd-simulation.XXXXXX";
	int status = -1;

	episode.dir = mkdtemp(in_memory) ? in_memory : mem_check(mkdtemp(on_disk));
	fflush(stdout);
	pid_t child = fork();
	if (child == 0) {
		alarm(EPISODE_SECONDS_MAX);
		if (!verbose)
			stderr = mem_check(fopen("/dev/null", "w"));
		world_begin(seed, verbose);
		episode_run(&episode, &totals->progress);
		totals->acknowledged += history_acknowledged_count();
		totals->fingerprint ^= world_fingerprint();
		history_free();
		world_end();
		exit(EXIT_SUCCESS);
	}
	waitpid(child, &status, 0);
	disk_remove(episode.dir);
	if (WIFSIGNALED(status))
		puts(strsignal(WTERMSIG(status)));
	return status == 0;
}

int main(int argc, char **argv)
{
	static const struct option options[] = {
		{"seed", 1, NULL, 's'},	   {"faults", 1, NULL, 'f'}, {"without", 1, NULL, 'w'},
		{"verbose", 0, NULL, 'v'}, {"help", 0, NULL, 'h'},   {0}};
	struct totals *totals = mmap(NULL, sizeof(*totals), PROT_READ | PROT_WRITE,
				     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct episode episode = {0};
	uint64_t seed = 1, wanted = 1000, faults = 0;
	bool verbose = false;

	for (int code; (code = getopt_long(argc, argv, "", options, NULL)) != -1;) {
		if (code == 'h')
			return usage(stdout, EXIT_SUCCESS);
		verbose |= code == 'v';
		if (code == '?' || (code == 'w' && !turn_off(&episode, optarg)) ||
		    ((code == 's' || code == 'f') &&
		     !text_to_u64(optarg, UINT32_MAX, code == 's' ? &seed : &wanted)))
			return usage(stderr, 2);
	}
	for (; faults < wanted; faults += FAULTS_PER_EPISODE, seed++) {
		if (!run_episode(episode, seed, verbose, totals)) {
			printf("FAIL after %" PRIu64 " faults. Replay it with --seed %" PRIu64
			       " --faults 1 --verbose\n",
			       faults, seed);
			return EXIT_FAILURE;
		}
	}
	printf("%" PRIu64 " faults, %" PRIu64 " acknowledged writes, none lost and no wrong page\n"
	       "%" PRIu64 " bare majorities wrote, the slowest after %" PRIu64
	       " ms; fingerprint %016" PRIx64 "\n",
	       faults, totals->acknowledged, totals->progress.majorities,
	       totals->progress.longest_ms, totals->fingerprint);
	return EXIT_SUCCESS;
}
