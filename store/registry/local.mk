libdaemon_a_SOURCES += \
	%D%/ddcs.c %D%/ddcs.h \
	%D%/presence.c %D%/presence.h \
	%D%/pulled.c %D%/pulled.h \
	%D%/registration.c %D%/registration.h \
	%D%/registry.c %D%/registry.h
