export interface Outcome {
  status: 'ok' | 'limited' | 'failed';
  detail: string;
  remedy?: string;
}

export interface Check extends Outcome {
  subject: string;
}

export function limited(detail: string, remedy: string): Outcome {
  return { status: 'limited', detail, remedy };
}
