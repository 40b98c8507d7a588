export const NETWORK_VARIABLES = {};

export function checkNetwork(_settings: object): void {}
