libcommon_a_SOURCES = \
	%D%/addr.c %D%/addr.h \
	%D%/agent_protocol.c %D%/agent_protocol.h \
	%D%/assert.h \
	%D%/buf.c %D%/buf.h \
	%D%/bytes.h \
	%D%/cell.c %D%/cell.h \
	%D%/character.c %D%/character.h \
	%D%/clock.h \
	%D%/directories.h \
	%D%/error.c %D%/error.h \
	%D%/fiber.c %D%/fiber.h \
	%D%/file.c %D%/file.h \
	%D%/heap.c %D%/heap.h \
	%D%/hex.c %D%/hex.h \
	%D%/index.c %D%/index.h \
	%D%/json.c %D%/json.h \
	%D%/json_text.c %D%/json_text.h \
	%D%/keyring.c %D%/keyring.h \
	%D%/list.c %D%/list.h \
	%D%/log.c %D%/log.h \
	%D%/mem.c %D%/mem.h \
	%D%/metric.c %D%/metric.h \
	%D%/near_miss.c %D%/near_miss.h \
	%D%/net.c %D%/net.h \
	%D%/nqn.c %D%/nqn.h \
	%D%/nvme.h \
	%D%/record.c %D%/record.h \
	%D%/record_json.c %D%/record_json.h \
	%D%/restart.c %D%/restart.h \
	%D%/secret.c %D%/secret.h \
	%D%/stream.c %D%/stream.h \
	%D%/text.c %D%/text.h \
	%D%/text_check.c %D%/text_check.h \
	%D%/text_decode.c %D%/text_decode.h \
	%D%/text_fold.c %D%/text_fold.h \
	%D%/thread_role.c %D%/thread_role.h \
	%D%/throttle.c %D%/throttle.h \
	%D%/tls.c %D%/tls.h \
	%D%/vec.c %D%/vec.h \
	%D%/worker.c %D%/worker.h
