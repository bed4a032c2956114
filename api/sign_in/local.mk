libdaemon_a_SOURCES += \
	%D%/attempt.c %D%/attempt.h \
	%D%/ldap.c \
	%D%/radius.c \
	%D%/sign_in.c %D%/sign_in.h
