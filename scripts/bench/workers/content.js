/** What both Workers without a store answer with. */
export const CONTENT = "0123456789abcdef".repeat(64);
