#include "common/restart.h"

#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/log.h"

/* "CAUSE DAMAGE-COUNT HAD-DATA PAUSE", from one run to the next. */
#define VARIABLE "CDCD_RESTART"
#define SHORT_RUN_MS 1000

static char **arguments, **_Atomic next_environment;
static pthread_t main_thread;
static enum restart_cause last_cause;
static atomic_uint damage_count;
static atomic_bool had_data;
static uint64_t started_ms;

static void leave(int number)
{
	_exit(EXIT_SUCCESS);
}

void restart_init(char **argv)
{
	char *text = getenv(VARIABLE);
	sigset_t none;

	arguments = argv;
	main_thread = pthread_self();
	if (text) {
		last_cause = (enum restart_cause)strtoul(text, &text, 10);
		damage_count = (unsigned)strtoul(text, &text, 10);
		had_data = strtoul(text, &text, 10);
		prctl(PR_SET_NAME, program_invocation_short_name);
		signal(SIGTERM, leave);
		signal(SIGHUP, SIG_IGN);
		/* The last run ended in a signal handler, and this one has inherited its mask. */
		sigemptyset(&none);
		pthread_sigmask(SIG_SETMASK, &none, NULL);
		sleep((unsigned)strtoul(text, NULL, 10));
		unsetenv(VARIABLE);
	}
	started_ms = clock_steady_ms();
}

enum restart_cause restart_cause(void)
{
	return last_cause;
}

void restart_note_data(void)
{
	had_data = true;
}

bool restart_had_data(void)
{
	return had_data;
}

void restart_count_damage(void)
{
	damage_count++;
}

unsigned restart_damage_count(void)
{
	return damage_count;
}

/* Not by setenv, since other threads may be reading the environment. */
static char **environment_with(char *variable)
{
	size_t count = 0;

	while (environ[count])
		count++;
	char **all = mem_alloc((count + 2) * sizeof(*all));
	all[0] = variable;
	memcpy(all + 1, environ, count * sizeof(*all));
	return all;
}

/* That path is the running program even if a package upgrade has replaced its file. */
static void start_over(int number)
{
	static const char complaint[] = "cannot start over\n";

	execve("/proc/self/exe", arguments, next_environment);
	(void)!write(STDERR_FILENO, complaint, sizeof(complaint) - 1);
	_exit(EXIT_FAILURE);
}

void restart_process(enum restart_cause cause, const char *format, ...)
{
	char why[1024], variable[64];
	va_list args;

	va_start(args, format);
	vsnprintf(why, sizeof(why), format, args);
	va_end(args);
	if (!arguments)
		log_fatal("%s", why);
	log_error("%s; starting over", why);
	snprintf(variable, sizeof(variable), VARIABLE "=%d %u %d %d", cause,
		 damage_count + (cause != RESTART_RETRY), (int)had_data,
		 clock_steady_ms() - started_ms < SHORT_RUN_MS);
	/* A program inherits the niceness of the thread that starts it, and cannot get rid of that.
	 */
	next_environment = environment_with(variable);
	sigaction(SIGRTMIN, &(struct sigaction){.sa_handler = start_over, .sa_flags = SA_NODEFER},
		  NULL);
	pthread_kill(main_thread, SIGRTMIN);
	for (;;)
		pause();
}

void restart_or_end(const struct error *error)
{
	if (error->number == ENOSPC || error->number == EDQUOT || error->number == EAGAIN)
		restart_process(RESTART_RETRY, "%s", error->text);
	log_fatal("%s", error->text);
}
