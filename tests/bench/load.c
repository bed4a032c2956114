/*
 * Usage: load [OPTION]... read|visit|register|hold|join|probe|etcd CLIENTS FIRST ADDR:PORT...
 *
 * Runs that many clients, named from the number FIRST on, until standard input ends. Each line of
 * input is answered with the counts since the last, as JSON. Held hosts wait for events and send
 * Keep Alives, and read their log again at the line "read"; with join they also register
 * themselves, and a probe sends Keep Alives all the time. Each held host has an address of its
 * own. A client that fails moves to the next ADDR.
 *
 *   -k KEY      authenticate with DH-HMAC-CHAP, in the group with the id that -g gives
 *   -t KEY      use TLS
 *   -n COUNT    register only that many subsystems, and then change one after the other
 *   -r RATE     register no more often than that in a second
 *   -p SECONDS  give a request up after that long, and dial again
 */
#include "tests/bench/load.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "common/clock.h"
#include "common/json.h"
#include "server/auth/psk.h"

#define TARGETS_MAX 8
#define FIRST_SOURCE 0x7ffc0001 /* 127.252.0.1 */
#define RETRY_SECONDS 0.2

static struct load load;
static struct client *clients;
static struct endpoint targets[TARGETS_MAX];
static size_t client_count, target_count;
static uint64_t failures;
static double longest_wait, patience, keep_alive_seconds = 10, tick_seconds = 0.1;
static int poller;

double load_now(void)
{
	return clock_steady_seconds();
}

void load_done(void)
{
	double now = load_now();

	if (load.last_done)
		load.longest_gap = MAX_OF(load.longest_gap, now - load.last_done);
	load.last_done = now;
	load.done++;
}

static bool is_timed(void)
{
	return load.mode != MODE_READ && load.mode != MODE_VISIT;
}

static void send_ciphertext(struct client *client)
{
	if (client->tls->out.len)
		send(client->fd, client->tls->out.data, client->tls->out.len, MSG_NOSIGNAL);
	client->tls->out.len = 0;
}

void load_send(struct client *client, const void *bytes, size_t len)
{
	client->sent = is_timed() ? load_now() : 0;
	if (!client->tls) {
		send(client->fd, bytes, len, MSG_NOSIGNAL);
		return;
	}
	tls_send(client->tls, reader_of(bytes, len));
	send_ciphertext(client);
}

static void start_tls(struct client *client)
{
	char nqn[NQN_SIZE];
	struct psk psk;

	snprintf(nqn, sizeof(nqn), NQN_PREFIX "h%u", client->number);
	psk_derive(&psk, &load.ring.keys[KEY_TLS], nqn, NQN_DISCOVERY,
		   (struct psk_form){0, load.ring.tls_compat});
	client->tls = mem_alloc(sizeof(*client->tls));
	tls_connect(client->tls, psk.identity, psk.key);
	send_ciphertext(client);
}

/* Returns whether to go on. */
static bool decrypt(struct client *client, struct reader ciphertext)
{
	bool was_established = client->tls->established;

	if (tls_receive(client->tls, ciphertext, &client->in) != 0)
		return false;
	if (client->tls->established && !was_established)
		nvme_open(&load, client);
	send_ciphertext(client);
	return true;
}

static void hang_up(struct client *client, bool failed)
{
	close(client->fd);
	buf_free(&client->in);
	if (client->tls)
		tls_free(client->tls);
	free(client->tls);
	client->tls = NULL;
	client->sent = 0;
	client->fd = -1;
	client->step = 0;
	client->notified = false;
	client->retry = failed ? load_now() + RETRY_SECONDS : 0;
	client->target += failed;
	failures += failed;
}

static bool take_own_address(const struct client *client)
{
	struct sockaddr_in own = {AF_INET, .sin_addr.s_addr = htonl(FIRST_SOURCE + client->number)};

	setsockopt(client->fd, IPPROTO_IP, IP_BIND_ADDRESS_NO_PORT, &(int){1}, sizeof(int));
	return bind(client->fd, (struct sockaddr *)&own, sizeof(own)) == 0;
}

static void dial(struct client *client)
{
	struct sockaddr_storage address;
	socklen_t len = endpoint_to_socket(&targets[client->target % target_count], &address);

	client->fd = socket(address.ss_family, SOCK_STREAM | SOCK_NONBLOCK, 0);
	setsockopt(client->fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
	client->connecting = (load.mode != MODE_HOLD || take_own_address(client)) &&
			     (connect(client->fd, (struct sockaddr *)&address, len) == 0 ||
			      errno == EINPROGRESS);
	if (client->connecting)
		epoll_ctl(poller, EPOLL_CTL_ADD, client->fd,
			  &(struct epoll_event){EPOLLIN | EPOLLOUT | EPOLLET, {.ptr = client}});
	else
		hang_up(client, true);
}

void load_redial(struct client *client, bool failed)
{
	hang_up(client, failed);
	if (!failed)
		dial(client);
}

static void receive(struct client *client)
{
	static uint8_t room[64 * KIB];
	ssize_t len = recv(client->fd, room, sizeof(room), 0);
	size_t taken;

	if (len == 0 || (len < 0 && errno != EAGAIN) ||
	    (len > 0 && client->tls && !decrypt(client, reader_of(room, (size_t)len))))
		load_redial(client, true);
	if (len <= 0 || client->fd < 0)
		return;
	if (client->busy && client->sent)
		longest_wait = MAX_OF(longest_wait, load_now() - client->sent);
	if (client->in.len && !client->tls)
		buf_append(&client->in, room, (size_t)len);
	struct buf held = buf_move(&client->in);
	struct reader in =
		held.len || client->tls ? reader_of_buf(&held) : reader_of(room, (size_t)len);
	while (in.left && client->fd >= 0 &&
	       (taken = (load.mode == MODE_ETCD ? etcd_take : nvme_take)(&load, client, in)))
		reader_take(&in, taken);
	if (client->fd >= 0)
		buf_append(&client->in, in.at, in.left);
	buf_free(&held);
}

static void serve(struct client *client, uint32_t events)
{
	if (client->fd < 0)
		return;
	if (client->connecting && !(events & (EPOLLERR | EPOLLHUP))) {
		client->connecting = false;
		if (load.ring.keys[KEY_TLS].len)
			start_tls(client);
		else
			(load.mode == MODE_ETCD ? etcd_open : nvme_open)(&load, client);
	} else if (events & (EPOLLERR | EPOLLHUP)) {
		load_redial(client, true);
	} else if (events & EPOLLIN) {
		receive(client);
	}
}

/* Returns how many hosts are held and have nothing to read. */
static size_t tend(bool read)
{
	double now = load_now();
	size_t held = 0;

	for (struct client *it = clients; it < clients + client_count; it++) {
		if (it->fd < 0 && now >= it->retry)
			dial(it);
		else if (patience && it->sent && now - it->sent > patience)
			load_redial(it, false);
		else if (load.pause && it->step && !it->busy)
			nvme_prod(&load, it, false);
		else if (nvme_is_held(it) && !it->busy &&
			 (read || now - it->sent > keep_alive_seconds))
			nvme_prod(&load, it, read);
		held += nvme_is_held(it) && !it->notified;
	}
	return held;
}

static bool report(void)
{
	char line[64] = "";

	if (read(STDIN_FILENO, line, sizeof(line) - 1) <= 0)
		return false;
	size_t held = tend(line[0] == 'r');
	printf("{\"time\": %f, \"done\": %zu, \"failures\": %zu, \"entries\": %zu, \"held\": %zu, "
	       "\"events\": %zu, \"last_event\": %f, \"longest_wait\": %f, "
	       "\"last_done\": %f, \"longest_gap\": %f}\n",
	       load_now(), (size_t)load.done, (size_t)failures, (size_t)load.entries, held,
	       (size_t)load.events, load.last_event, longest_wait, load.last_done,
	       load.longest_gap);
	load.done = load.events = failures = 0;
	longest_wait = load.longest_gap = 0;
	return fflush(stdout) == 0;
}

static bool read_options(int argc, char **argv)
{
	struct error error;
	bool ok = true;

	for (int letter; ok && (letter = getopt(argc, argv, "k:g:t:n:r:p:")) != -1;) {
		enum key_use use = letter == 't' ? KEY_TLS : KEY_HOST;

		if (letter == 'g')
			load.dh_group = (uint8_t)strtoul(optarg, NULL, 10);
		else if (letter == 'n')
			load.names = strtoul(optarg, NULL, 10);
		else if (letter == 'r')
			tick_seconds = load.pause = 1 / strtod(optarg, NULL);
		else if (letter == 'p')
			tick_seconds = (patience = strtod(optarg, NULL)) / 4;
		else
			ok = letter != '?' &&
			     nvme_key_parse(&load.ring.keys[use], use, optarg, &error);
	}
	return ok;
}

/* argv[1] is the mode. */
static bool read_arguments(int argc, char **argv)
{
	static const struct json_word modes[] = {{"read", MODE_READ},	      {"visit", MODE_VISIT},
						 {"register", MODE_REGISTER}, {"hold", MODE_HOLD},
						 {"join", MODE_HOLD},	      {"probe", MODE_HOLD},
						 {"etcd", MODE_ETCD},	      {NULL, 0}};
	const struct json_word *mode = modes;
	struct error error;

	if (argc < 5 || argc > 4 + TARGETS_MAX)
		return false;
	while (mode->word && strcmp(mode->word, argv[1]) != 0)
		mode++;
	load.mode = mode->value;
	load.registers_host = strcmp(argv[1], "join") == 0;
	if (strcmp(argv[1], "probe") == 0)
		keep_alive_seconds = tick_seconds = 0.005;
	client_count = strtoul(argv[2], NULL, 10);
	for (int i = 4; i < argc; i++)
		if (!endpoint_parse(&targets[target_count++], argv[i], &error) ||
		    !ip_is_loopback(&targets[i - 4].ip))
			return false;
	return mode->word && client_count;
}

int main(int argc, char **argv)
{
	struct epoll_event events[256];
	double tended = 0;

	if (!read_options(argc, argv) || !read_arguments(argc - optind + 1, argv + optind - 1)) {
		fputs("usage: load [OPTION]... read|visit|register|hold|join|probe|etcd CLIENTS "
		      "FIRST "
		      "LOOPBACK-ADDR:PORT...\n",
		      stderr);
		return EXIT_FAILURE;
	}
	poller = epoll_create1(0);
	epoll_ctl(poller, EPOLL_CTL_ADD, STDIN_FILENO, &(struct epoll_event){EPOLLIN});
	clients = mem_alloc(client_count * sizeof(*clients));
	for (unsigned i = 0; i < client_count; i++)
		clients[i] = (struct client){-1, (unsigned)strtoul(argv[optind + 2], NULL, 10) + i,
					     .target = i};
	for (;;) {
		if (load_now() - tended >= tick_seconds) {
			tend(false);
			tended = load_now();
		}
		for (int i = epoll_wait(poller, events, ARRAY_LEN(events),
					(int)(tick_seconds * 1000));
		     i-- > 0;) {
			if (events[i].data.ptr)
				serve(events[i].data.ptr, events[i].events);
			else if (!report())
				return EXIT_SUCCESS;
		}
	}
}
