libdaemon_a_SOURCES += \
	%D%/avahi_loop.c %D%/avahi_loop.h \
	%D%/mdns.c %D%/mdns.h \
	%D%/responder.c %D%/responder.h
