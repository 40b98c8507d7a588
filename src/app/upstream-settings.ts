export const UPSTREAM_VARIABLES = {};

export function checkUpstream(_settings: object): void {}
