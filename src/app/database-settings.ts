export const DATABASE_VARIABLES = {};
