libdaemon_a_SOURCES += \
	%D%/link.c %D%/link.h \
	%D%/protocol.c %D%/protocol.h \
	%D%/raft_wire.c %D%/raft_wire.h \
	%D%/resolver.c %D%/resolver.h \
	%D%/transport.c %D%/transport.h
