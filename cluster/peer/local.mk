libdaemon_a_SOURCES += \
	%D%/link.c %D%/link.h \
	%D%/protocol.c %D%/protocol.h \
	%D%/transport.c %D%/transport.h
