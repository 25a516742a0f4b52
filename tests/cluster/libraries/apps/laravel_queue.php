<?php
// Laravel's queue and its worker, with a delay, retries and a failure.
$app = require __DIR__ . '/laravel.php';

use Illuminate\Contracts\Debug\ExceptionHandler;
use Illuminate\Contracts\Queue\ShouldQueue;
use Illuminate\Foundation\Exceptions\Handler;
use Illuminate\Queue\InteractsWithQueue;
use Illuminate\Queue\WorkerOptions;
use Illuminate\Support\Facades\Queue;

class NoteJob implements ShouldQueue
{
    use InteractsWithQueue;

    public static array $notes = [];
    public int $tries = 3;

    public function __construct(private string $text, private int $failures = 0)
    {
    }

    public function handle(): void
    {
        if ($this->attempts() <= $this->failures) {
            throw new DomainException('on purpose');
        }
        self::$notes[] = "$this->text at try {$this->attempts()}";
    }

    public function failed(): void
    {
        self::$notes[] = "$this->text failed";
    }
}

// The worker would log any other error and go on.
$app->instance(ExceptionHandler::class, new class ($app) extends Handler {
    public function report(Throwable $error)
    {
        if (!$error instanceof DomainException) {
            throw $error;
        }
    }
});

Queue::push(new NoteJob('first'));
Queue::push(new NoteJob('second'));
Queue::push(new NoteJob('retried', 2));
Queue::push(new NoteJob('hopeless', 3));
Queue::later(1, new NoteJob('soon'));
Queue::later(3600, new NoteJob('later'));
expect(Queue::size(), 6);

$name = $app['config']['queue.connections.redis.queue'];
while (count(NoteJob::$notes) < 5) {
    $app['queue.worker']->runNextJob('redis', $name, new WorkerOptions(sleep: 0));
}
expect(array_slice(NoteJob::$notes, 0, 2), ['first at try 1', 'second at try 1']);
expect(
    collect(NoteJob::$notes)->slice(2)->sort()->values()->all(),
    ['hopeless failed', 'retried at try 3', 'soon at try 1']
);
expect([Queue::size(), Queue::clear($name), Queue::size()], [1, 1, 0]);
