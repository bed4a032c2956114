/*
 * Usage: floor ADDR:PORT
 * All that the kernel allows: one read and one write for each request, with fixed bytes. Its log
 * has eight entries. A DDC's DIM makes it complete every waiting event request.
 */
#include <netinet/tcp.h>
#include <stdio.h>
#include <sys/epoll.h>
#include <unistd.h>

#include "common/bytes.h"
#include "common/net.h"
#include "common/nvme.h"

#define FILES_MAX 65536
#define ENTRIES 8
#define ENTITY_DDC 2
#define EVENT_CID 1 /* as the load generator has it */

static bool waiting[FILES_MAX];

static void complete(int fd, uint16_t cid, size_t len, uint32_t result)
{
	static uint8_t out[PDU_SHORT_HEADER_SIZE * 2 + 4 * KIB] = {
		PDU_C2H_DATA, PDU_LAST, 24, 24, [PDU_SHORT_HEADER_SIZE + LOG_AT_COUNT] = ENTRIES};
	uint8_t *response = out + PDU_SHORT_HEADER_SIZE + (len ? len : 4 * KIB),
		*start = len ? out : response;

	put32(out + PDU_AT_PLEN, (uint32_t)(PDU_SHORT_HEADER_SIZE + len));
	put16(out + DATA_AT_CID, cid);
	put32(out + DATA_AT_LENGTH, (uint32_t)len);
	memcpy(response, (uint8_t[PDU_SHORT_HEADER_SIZE]){PDU_RESPONSE, 0, 24, 0, 24},
	       PDU_SHORT_HEADER_SIZE);
	put32(response + PDU_COMMON_SIZE, result);
	put16(response + PDU_COMMON_SIZE + CQE_AT_CID, cid);
	send(fd, start, (size_t)(response - start) + PDU_SHORT_HEADER_SIZE, MSG_NOSIGNAL);
}

static void answer(int fd, const uint8_t *pdu)
{
	static const uint8_t hello[IC_SIZE] = {PDU_ICRESP, 0,	    IC_SIZE,
					       0,	   IC_SIZE, [IC_AT_MAX + 2] = 1};
	const uint8_t *sqe = pdu + PDU_COMMON_SIZE;

	if (pdu[0] == PDU_ICREQ)
		send(fd, hello, sizeof(hello), MSG_NOSIGNAL);
	else if (sqe[0] == OP_AER)
		waiting[fd] = true;
	else if (sqe[0] == OP_GET_LOG || sqe[0] == OP_IDENTIFY)
		complete(fd, get16(sqe + SQE_AT_CID),
			 MIN_OF(get32(sqe + SQE_AT_SGL_LENGTH), 4 * KIB), 0);
	else
		complete(fd, get16(sqe + SQE_AT_CID), 0, CSTS_READY);
	bool changes = pdu[0] == PDU_COMMAND && sqe[0] == OP_DIM &&
		       pdu[pdu[PDU_AT_PDO] + DIM_AT_ENTITY] == ENTITY_DDC;
	for (int other = 0; changes && other < FILES_MAX; other++) {
		if (waiting[other])
			complete(other, EVENT_CID, 0, EVENT_RESULT(LID_DISCOVERY));
		waiting[other] = false;
	}
}

static void serve(int fd)
{
	static uint8_t in[16 * KIB];
	ssize_t len = recv(fd, in, sizeof(in), 0);

	for (ssize_t at = 0; at < len; at += MAX_OF(get32(in + at + PDU_AT_PLEN), 1))
		answer(fd, in + at);
	if (len <= 0) {
		waiting[fd] = false;
		close(fd);
	}
}

int main(int argc, char **argv)
{
	struct error error = {"usage: floor ADDR:PORT"};
	struct epoll_event events[64];
	struct endpoint at;
	int poller = epoll_create1(0), listener;

	if (argc != 2 || !endpoint_parse(&at, argv[1], &error) ||
	    (listener = net_listen(&at, false, &error)) < 0) {
		fprintf(stderr, "%s\n", error.text);
		return EXIT_FAILURE;
	}
	setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
	listen(listener, SOMAXCONN);
	epoll_ctl(poller, EPOLL_CTL_ADD, listener,
		  &(struct epoll_event){EPOLLIN, {.fd = listener}});
	for (;;) {
		for (int i = epoll_wait(poller, events, ARRAY_LEN(events), -1); i-- > 0;) {
			int fd = events[i].data.fd;

			if (fd != listener)
				serve(fd);
			else if ((fd = accept(listener, NULL, NULL)) >= 0 && fd < FILES_MAX)
				epoll_ctl(poller, EPOLL_CTL_ADD, fd,
					  &(struct epoll_event){EPOLLIN, {.fd = fd}});
		}
	}
}
