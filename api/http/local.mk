libdaemon_a_SOURCES += \
	%D%/asking.c %D%/asking.h \
	%D%/bearer.c %D%/bearer.h \
	%D%/certificate.c %D%/certificate.h \
	%D%/embed.h \
	%D%/examine.c %D%/examine.h \
	%D%/hangups.c %D%/hangups.h \
	%D%/own_certificate.c %D%/own_certificate.h \
	%D%/repeat.c %D%/repeat.h \
	%D%/reply.c \
	%D%/request.c %D%/request.h \
	%D%/router.c %D%/router.h \
	%D%/server.c %D%/server.h \
	%D%/submit.c %D%/submit.h \
	%D%/waiting.c %D%/waiting.h
