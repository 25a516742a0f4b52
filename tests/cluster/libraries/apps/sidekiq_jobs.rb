# Jobs for Sidekiq, which note in Redis that they have run.
require 'sidekiq'

connection = { url: "redis://127.0.0.1:#{ENV.fetch('REDIS_PORT')}" }
Sidekiq.configure_client { |config| config.redis = connection }
Sidekiq.configure_server do |config|
  config.redis = connection
  config.options[:poll_interval_average] = 0.2
end
Redis.silence_deprecations = true

class NoteJob
  include Sidekiq::Worker

  def perform(text)
    Sidekiq.redis { |redis| redis.rpush('notes', text) }
  end
end

class FailingJob
  include Sidekiq::Worker
  sidekiq_options retry: 1

  def perform
    Sidekiq.redis { |redis| redis.incr('tries') }
    raise 'on purpose'
  end
end
