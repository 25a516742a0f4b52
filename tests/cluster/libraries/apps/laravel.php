<?php
// Returns a Laravel application with the Redis settings that a new project has.
require 'Illuminate/autoload.php';

use Illuminate\Config\Repository;
use Illuminate\Foundation\Application;
use Illuminate\Support\Facades\Facade;

function expect($found, $wanted): void
{
    if ($found !== $wanted) {
        throw new Exception(json_encode($found) . ' is not ' . json_encode($wanted));
    }
}

$cluster = getenv('REDIS_MODE') === 'cluster';
$address = ['host' => '127.0.0.1', 'port' => (int) getenv('REDIS_PORT')];
$connections = $cluster
    ? ['clusters' => ['default' => [$address], 'cache' => [$address]]]
    : ['default' => $address + ['database' => 0], 'cache' => $address + ['database' => 1]];

$app = new Application(__DIR__);
$app->instance('config', new Repository([
    'database' => ['redis' => $connections + [
        'client' => 'phpredis',
        'options' => ['cluster' => 'redis', 'prefix' => 'laravel_database_'],
    ]],
    'cache' => [
        'default' => 'redis',
        'prefix' => 'laravel_cache',
        'stores' => ['redis' => [
            'driver' => 'redis', 'connection' => 'cache', 'lock_connection' => 'default',
        ]],
    ],
    'queue' => [
        'default' => 'redis',
        'connections' => ['redis' => [
            'driver' => 'redis',
            'connection' => 'default',
            // Laravel's manual asks for a hash tag on Redis Cluster.
            'queue' => $cluster ? '{default}' : 'default',
            'retry_after' => 90,
            'block_for' => 1,
        ]],
    ],
]));
Facade::setFacadeApplication($app);
$app->register(Illuminate\Redis\RedisServiceProvider::class);
$app->register(Illuminate\Cache\CacheServiceProvider::class);
$app->register(Illuminate\Bus\BusServiceProvider::class);
$app->register(Illuminate\Queue\QueueServiceProvider::class);
return $app;
