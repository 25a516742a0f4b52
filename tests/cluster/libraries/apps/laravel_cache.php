<?php
// Laravel's cache, with its tags, locks and limiters.
require __DIR__ . '/laravel.php';

use Illuminate\Support\Facades\Cache;
use Illuminate\Support\Facades\Redis;

if ($cluster) {
    // putMany() is one transaction, so Redis Cluster refuses it too.
    expect(Cache::put('a', [1, 2], 1000) && Cache::put('b', 'text', 1000), true);
} else {
    expect(Cache::putMany(['a' => [1, 2], 'b' => 'text'], 1000), true);
}
expect(Cache::many(['a', 'b', 'absent']), ['a' => [1, 2], 'b' => 'text', 'absent' => null]);
expect([Cache::add('b', 'other', 1000), Cache::add('c', 5, 1000)], [false, true]);
expect([Cache::increment('c', 10), Cache::decrement('c')], [15, 14]);
expect(Cache::remember('b', 1000, fn () => 'other'), 'text');

Cache::tags(['people', 'authors'])->put('anne', 'Anne', 1000);
expect(Cache::tags(['people', 'authors'])->get('anne'), 'Anne');
Cache::tags('authors')->flush();
expect(Cache::tags(['people', 'authors'])->get('anne'), null);

[$first, $second] = [Cache::lock('lock', 1000), Cache::lock('lock', 1000)];
expect([$first->get(), $second->get()], [true, false]);
expect([$second->release(), $first->release()], [false, true]);
expect($second->get(fn () => 'inside'), 'inside');

// A funnel declares a key for each place, so on Redis Cluster its name needs a hash tag.
$funnel = fn ($inside) => Redis::funnel($cluster ? '{funnel}' : 'funnel')
    ->limit(2)->releaseAfter(1000)->block(0)->then($inside, fn () => 'full');
expect($funnel(fn () => $funnel(fn () => $funnel(fn () => 'inside'))), 'full');
expect($funnel(fn () => $funnel(fn () => 'inside')), 'inside');

$throttle = fn () => Redis::throttle('throttle')
    ->allow(2)->every(1000)->block(0)->then(fn () => true, fn () => false);
expect([$throttle(), $throttle(), $throttle()], [true, true, false]);

expect(Cache::flush(), true);
expect(Cache::get('a'), null);
expect(Cache::forever('kept', 1), true);
