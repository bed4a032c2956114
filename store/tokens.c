#include "store/tokens.h"

#include "common/text.h"

void tokens_put(struct model *model, const char *name, const uint8_t hash[SECRET_HASH_SIZE])
{
	DB_RUN(&model->db, "REPLACE INTO tokens VALUES (?, ?)", DB_TEXT(name),
	       DB_BLOB(hash, SECRET_HASH_SIZE));
}

bool tokens_check(struct model *model, const char *token, char name[TOKEN_NAME_SIZE])
{
	uint8_t hash[SECRET_HASH_SIZE];

	/* The time that comparing hashes takes tells nothing about the token. */
	secret_hash(hash, token);
	sqlite3_stmt *rows = DB_QUERY(&model->db, "SELECT name FROM tokens WHERE hash = ?",
				      DB_BLOB(hash, sizeof(hash)));
	name[0] = 0;
	while (db_next(rows))
		text_copy(name, TOKEN_NAME_SIZE, db_text(rows, 0));
	return name[0] != 0;
}
